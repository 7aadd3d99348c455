/* Recodes and compacts the loose files of each directory, and then gathers it. A small file is
 * recoded on its way into a pack, so that it is written once. */
#include <fcntl.h>
#include <stdlib.h>

#include "codec/encoding.h"
#include "fs/bulk/optimize/recode.h"
#include "fs/bulk/optimize/redetection.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/user_path.h"

/* A directory being rewritten. */
struct dir_rewrite {
    struct optimizer *optimizer;
    const struct tree_dir *directory;
    struct node *node;
    struct backing_dir backing_dir;
    bool gathers;
    uint64_t merge_size;
};

/* The name may have been given to another file since it was opened, or a member may supersede it.
 */
static int open_same_file(const struct dir_rewrite *rewrite, const struct walk_entry *entry,
                          const struct stored_file *stored_file, struct file **out)
{
    struct store *store = rewrite->optimizer->store;
    const char *slash = strrchr(entry->path, '/');
    struct node *node = NULL;
    struct dir_entry shown;
    int error = view_find(entry->backing_dir, entry->stored, &shown);
    if (error == 0 && (shown.member != NULL) != (entry->member != NULL))
        error = -ESTALE;
    if (error == 0)
        error = node_lookup(store, rewrite->node, slash ? slash + 1 : entry->path, &node,
                            &shown.status);
    if (error < 0)
        return error;
    /* A copy has the id of its original, and so its node has a number of its own. */
    bool same = shown.status.st_size == (off_t)stored_file->slot.size &&
                time_compare(shown.status.st_mtim, stored_file->slot.mtime) == 0;
    error = same ? file_open(store, node, O_RDWR, out) : -ESTALE;
    node_release(store, node, 1);
    return error;
}

static int rewrite_stored_file(const struct dir_rewrite *rewrite, const struct walk_entry *entry,
                               struct file_recoder *recoder, bool wanted)
{
    struct optimizer *optimizer = rewrite->optimizer;
    struct stored_file *stored_file = recoder->stored_file;
    bool dead_space = recoder->claim == CLAIM_FULL &&
                      stored_file_has_dead_space(&optimizer->work_filter, stored_file);
    if (!wanted && !dead_space)
        return 0;
    struct file *file;
    int result = open_same_file(rewrite, entry, stored_file, &file);
    if (result < 0)
        return result;
    result = wanted && !optimizer->out_of_space ? recoder_rewrite(recoder, file) : 0;
    bool compacts = dead_space || !optimizer->work_filter.thrifty ||
                    (uint64_t)result * THRIFT_RATIO >= blocks_in(stored_file->slot.size);
    if (result > 0 || (result == 0 && dead_space)) {
        result = compacts ? file_compact(file, optimizer->job->cancel) : file_commit(file, false);
        if (result == 0)
            optimizer->changed = true;
    }
    int closed = file_close(file);
    return result < 0 ? result : closed;
}

/* A file that is in use, or has changed or gone, is left for another time. A full disk stops only
 * recoding, since the rest frees space. */
static int ignore_transient(struct optimizer *optimizer, int error)
{
    if (error == -ENOSPC || error == -EDQUOT) {
        optimizer->out_of_space = true;
        return 0;
    }
    if (error == -EAGAIN)
        optimizer->unfinished = true;
    return error == -EBUSY || error == -ESTALE || error == -ENOENT || error == -EAGAIN ? 0 : error;
}

/* A small file that the first round did not gather is in use, and is then recoded where it is. */
static bool is_for_gathering(const struct dir_rewrite *rewrite, const char *stored,
                             const struct stored_file *stored_file)
{
    return rewrite->gathers && rewrite->optimizer->is_first_round &&
           stored_file->slot.size <= BLOCK_TEXT_SIZE && gather_accepts(stored_file, stored);
}

/* Only one block can be recoded within a pack, so a longer member that is to leave its grammar
 * becomes a loose file. */
static int rewrite_entry(void *context, const struct walk_entry *entry)
{
    const struct dir_rewrite *rewrite = context;
    struct optimizer *optimizer = rewrite->optimizer;
    if (!S_ISREG(entry->status.st_mode) ||
        (entry->member && (entry->member->size <= BLOCK_TEXT_SIZE ||
                           !optimizer_treats_member(optimizer, rewrite->directory, entry->member))))
        return 0;
    int result = links_claim(&optimizer->links, &entry->status, NULL);
    struct stored_file stored_file;
    if (result <= 0 || entry_open(entry, &stored_file) < 0)
        return MIN(result, 0);
    struct file_recoder recoder = {
        optimizer, &stored_file, entry->path,
        .claim = optimizer_claim(optimizer, rewrite->directory, entry, &stored_file)};
    bool later = is_for_gathering(rewrite, entry->stored, &stored_file);
    result = later ? 0 : recoder_start(&recoder);
    if (!later && result >= 0)
        result = entry->member && recoder.to_grammar
                     ? 0
                     : rewrite_stored_file(rewrite, entry, &recoder, result > 0);
    stored_file_close(&stored_file);
    return ignore_transient(optimizer, result);
}

static int choose(void *context, const char *stored, struct stored_file *stored_file,
                  struct encoded_block *recoded)
{
    struct dir_rewrite *rewrite = context;
    struct optimizer *optimizer = rewrite->optimizer;
    struct name name;
    enum upkeep_claim claim = optimizer_claim(optimizer, rewrite->directory,
                                              &(struct walk_entry){.stored = stored}, stored_file);
    if (!name_from_stored(stored, &name) || claim < CLAIM_LIMITED)
        return GATHER_NOT;
    char *path = path_join(rewrite->directory->path, name.text);
    struct file_recoder recoder = {optimizer, stored_file, path, .claim = claim};
    int recodes = path ? recoder_start(&recoder) : -ENOMEM;
    if (recodes > 0)
        recodes = recoder_encode(&recoder, recoded);
    int error = job_survive(optimizer->job, path, ignore_transient(optimizer, MIN(recodes, 0)));
    free(path);
    if (error < 0 || recodes < 0)
        return error < 0 ? error : GATHER_NOT;
    return recodes > 0 ? GATHER_RECODED : claim == CLAIM_FULL ? GATHER_AS_IT_IS : GATHER_NOT;
}

/* For upkeep, only if a search would gain by it. */
static bool wants_new_evidence(const struct dir_rewrite *rewrite, const struct set_pack *pack,
                               const struct member *member)
{
    const struct optimizer *optimizer = rewrite->optimizer;
    struct stored_file stored_file;
    uint64_t evidence;
    if (!optimizer->redetects || member->extent.kind == EXTENT_HOLE ||
        !encoding_is_old(member->extent.evidence))
        return false;
    if (!optimizer->work_filter.thrifty)
        return true;
    if (stored_file_open_member(&rewrite->backing_dir, pack, member, &stored_file) < 0)
        return false;
    bool differs = redetect_file(&stored_file, optimizer->job, &evidence) > 0;
    stored_file_close(&stored_file);
    return differs;
}

static bool replaces(void *context, const struct set_pack *pack, const struct pack_use *use)
{
    const struct dir_rewrite *rewrite = context;
    const struct optimizer *optimizer = rewrite->optimizer;
    bool wanted = pack_is_wasteful(&optimizer->work_filter, pack->pack, use) ||
                  pack_is_merged(pack->pack, rewrite->merge_size);
    for (size_t i = 0; i < pack->pack->count && !wanted; i++) {
        const struct member *member = &pack->pack->members[i];
        wanted =
            !pack->removed[i] && (optimizer_treats_member(optimizer, rewrite->directory, member) ||
                                  wants_new_evidence(rewrite, pack, member));
    }
    return wanted;
}

static int recode_and_gather(struct dir_rewrite *rewrite)
{
    struct optimizer *optimizer = rewrite->optimizer;
    struct backing_dir *backing_dir = &rewrite->backing_dir;
    int error = backing_dir_load_packs(backing_dir, false);
    /* A partial count has not looked at the packs. The next whole one will tell of this. */
    if (error < 0 || pack_set_fault(backing_dir->packs))
        return error;
    rewrite->merge_size = packs_merge_size(&optimizer->work_filter, backing_dir->packs);
    bool loose_only = optimizer->work_filter.partial;
    error = (loose_only ? backing_dir_each_loose : backing_dir_each_in_parallel)(
        backing_dir, rewrite->directory->path, optimizer->job, rewrite_entry, rewrite);
    if (error < 0 || !rewrite->gathers)
        return error;
    /* The next round sees to whatever the gathering leaves out. */
    if (optimizer->is_first_round)
        optimizer->unfinished = true;
    struct gathering gathering = {choose, replaces, rewrite, optimizer->job->cancel,
                                  &optimizer->changed};
    return gather(optimizer->store, rewrite->node, &gathering);
}

static int rewrite_directory(void *context, struct tree_dir *directory)
{
    struct optimizer *optimizer = context;
    uint64_t marks =
        directory->marks & (optimizer_marks(optimizer) | MARK_GATHER | MARK_DEAD_SPACE |
                            (optimizer->redetects ? MARK_OLD_EVIDENCE : 0));
    /* A fresh member marks its directory for gathering itself. */
    uint64_t for_packs =
        optimizer->work_filter.partial ? MARK_GATHER : ~(MARK_FRESH | MARK_DEAD_SPACE);
    struct dir_rewrite rewrite = {optimizer, directory, .gathers = marks & for_packs};
    int error = marks ? node_resolve(optimizer->store, directory->path, &rewrite.node) : 0;
    if (marks && error == 0) {
        error = node_open_backing_dir(optimizer->store, rewrite.node, &rewrite.backing_dir);
        if (error == 0)
            error = recode_and_gather(&rewrite);
        backing_dir_close(&rewrite.backing_dir);
        node_release(optimizer->store, rewrite.node, 1);
    }
    job_advance(optimizer->job, directory->weight);
    return ignore_transient(optimizer, error);
}

int optimizer_rewrite(struct optimizer *optimizer)
{
    struct dir_tree *tree = &optimizer->statistics.tree;
    uint64_t weight = 0;
    for (size_t i = 0; i < tree->count; i++)
        weight += tree->directories[i].weight;
    job_stage(optimizer->job, "recoding", weight);
    int error = tree_work(tree, optimizer->job, rewrite_directory, optimizer);
    links_clear(&optimizer->links);
    return error < 0 ? error : store_checkpoint(optimizer->store);
}
