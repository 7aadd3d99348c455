/* Recodes and compacts the loose files of each directory, and then gathers it. A small file is
 * recoded on its way into the pack, so that it is written once. */
#include <fcntl.h>
#include <stdlib.h>

#include "fs/bulk/batch.h"
#include "fs/bulk/optimize/optimizer.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/write/gather.h"

/* A directory being rewritten. */
struct dir_rewrite {
    struct optimizer *optimizer;
    const char *path;
    struct node *node;
    bool gathers;
};

/* A file being recoded. */
struct file_recoder {
    struct optimizer *optimizer;
    struct stored_file *stored_file;
};

static int encode_with_book(struct store *store, uint64_t id, struct bytes text, bool first,
                            struct encoded_block *out)
{
    const struct codebook *book;
    int error = side_files_codebook(store, id, &book);
    if (error < 0)
        return error;
    return extent_encode_block(&(struct block_choices){&book, 1, PARSE_CHEAPEST, true}, text, first,
                               out);
}

/* Returns 1 if the block is to be replaced by `out`, and 0 if it stays. */
static int recode_block(const struct file_recoder *recoder, uint64_t index,
                        const struct extent *old, struct encoded_block *out)
{
    struct optimizer *optimizer = recoder->optimizer;
    uint32_t size = block_text_size(recoder->stored_file->slot.size, index);
    size_t number;
    enum treatment treatment = optimizer_treatment(optimizer, old, size, &number);
    if (treatment == TREAT_NOT)
        return 0;
    uint8_t *text = malloc(size + PADDING);
    if (!text)
        return -ENOMEM;
    const struct training_plan *plan = &optimizer->plans[number];
    int error = stored_file_decode(recoder->stored_file, old, index, (struct buffer){text, size});
    if (error == 0 && treatment == TREAT_SAME_BOOK)
        error =
            encode_with_book(optimizer->store, old->book, bytes_of(text, size), index == 0, out);
    else if (error == 0)
        error = training_plan_encode(plan, bytes_of(text, size), index == 0, out);
    free(text);
    if (error < 0)
        return error;
    if (treatment == TREAT_IF_BETTER)
        return training_plan_made(plan, out->extent.book) &&
               (!old->book || out->extent.length < old->length);
    return !old->optimized || old->kind != out->extent.kind || old->book != out->extent.book ||
           old->checksum != out->extent.checksum;
}

/* Whether a new grammar has the file, and the file does not say so yet. */
static bool takes_grammar(const struct file_recoder *recoder, const char *path, struct extent *text)
{
    const struct optimizer *optimizer = recoder->optimizer;
    const struct extent *root = &recoder->stored_file->slot.root;
    for (size_t i = 0; i < optimizer->plan_count; i++)
        if (near_duplicates_find(&optimizer->plans[i].near_duplicates, path,
                                 stored_file_version(recoder->stored_file), text))
            return root->kind != EXTENT_GRAMMAR || root->book != text->book ||
                   root->offset != text->offset;
    return false;
}

static int encode_for_batch(void *recoder, struct batch_block *block)
{
    return recode_block(recoder, block->index, &block->old, &block->encoded);
}

/* Adds the blocks that are to be recoded to the batch. If `batch` is NULL, only returns 1 if
 * there are any. */
static int find_blocks(const struct file_recoder *recoder, struct batch *batch)
{
    uint64_t size = recoder->stored_file->slot.size, blocks = blocks_in(size);
    int result = 0;
    for (uint64_t index = 0; index < blocks && result == 0;) {
        struct extent extent;
        size_t plan;
        int64_t count = stored_file_extent(recoder->stored_file, index, &extent);
        if (count < 0)
            return (int)count;
        uint64_t end = MIN(index + (uint64_t)count, blocks);
        if (optimizer_treatment(recoder->optimizer, &extent, block_text_size(size, index), &plan) !=
            TREAT_NOT)
            while (index < end && result == 0)
                result = batch ? batch_add(batch, index++, &extent) : 1;
        index = end;
    }
    return result;
}

/* Returns how many blocks were changed. */
static int recode_file(struct file_recoder *recoder, const char *path, struct file *file)
{
    struct extent text;
    uint64_t version = stored_file_version(recoder->stored_file);
    if (takes_grammar(recoder, path, &text)) {
        int error = file_put_grammar(file, &text, &version);
        return error < 0 ? error : (int)blocks_in(recoder->stored_file->slot.size);
    }
    struct batch batch = {file, recoder->optimizer->job, encode_for_batch, recoder,
                          .recoding = true};
    int error = batch_end(&batch, find_blocks(recoder, &batch));
    return error < 0 ? error : (int)batch.put;
}

/* The name may have been given to another file since it was opened. */
static int open_same_file(const struct dir_rewrite *rewrite, const struct walk_entry *entry,
                          const struct stored_file *stored_file, struct file **out)
{
    struct store *store = rewrite->optimizer->store;
    const char *slash = strrchr(entry->path, '/');
    struct node *node;
    struct stat status;
    int error = node_lookup(store, rewrite->node, slash ? slash + 1 : entry->path, &node, &status);
    if (error < 0)
        return error;
    bool same = stored_file->anonymous || status.st_ino == stored_file->slot.identity.id;
    error = same ? file_open(store, node, O_RDWR, out) : -ESTALE;
    node_release(store, node, 1);
    return error;
}

static int rewrite_stored_file(const struct dir_rewrite *rewrite, const struct walk_entry *entry,
                               struct stored_file *stored_file)
{
    struct optimizer *optimizer = rewrite->optimizer;
    struct file_recoder recoder = {optimizer, stored_file};
    struct extent text;
    bool dead_space = stored_file_has_dead_space(&optimizer->work_filter, stored_file);
    int wanted = takes_grammar(&recoder, entry->path, &text) ? 1 : find_blocks(&recoder, NULL);
    if (wanted < 0 || (!wanted && !dead_space))
        return wanted;
    struct file *file;
    int result = open_same_file(rewrite, entry, stored_file, &file);
    if (result < 0)
        return result;
    result = wanted && !optimizer->out_of_space ? recode_file(&recoder, entry->path, file) : 0;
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
    return error == -EBUSY || error == -ESTALE || error == -ENOENT ? 0 : error;
}

/* Only one block can be recoded within a pack, so a longer member that is to leave its grammar
 * becomes a loose file. A small file that the first round did not gather is in use, and is then
 * recoded where it is. */
static bool is_for_gathering(const struct dir_rewrite *rewrite, const char *stored,
                             const struct stored_file *stored_file)
{
    return rewrite->gathers && stored_file->slot.size <= BLOCK_TEXT_SIZE &&
           (stored_file->form == FORM_MEMBER ||
            (rewrite->optimizer->is_first_round && gather_accepts(stored_file, stored)));
}

static int rewrite_entry(void *context, const struct walk_entry *entry)
{
    const struct dir_rewrite *rewrite = context;
    struct optimizer *optimizer = rewrite->optimizer;
    if (!S_ISREG(entry->status.st_mode))
        return 0;
    if (entry->member && entry->member->size <= BLOCK_TEXT_SIZE)
        return 0;
    int result = links_claim(&optimizer->links, &entry->status, NULL);
    struct stored_file stored_file;
    if (result <= 0 || stored_file_open(entry->backing_dir, entry->stored, &stored_file) < 0)
        return MIN(result, 0);
    result = 0;
    if (!stored_file_is_recent(&optimizer->work_filter, &stored_file) &&
        !is_for_gathering(rewrite, entry->stored, &stored_file))
        result = rewrite_stored_file(rewrite, entry, &stored_file);
    stored_file_close(&stored_file);
    return ignore_transient(optimizer, result);
}

static int choose_member(struct dir_rewrite *rewrite, const char *path,
                         struct stored_file *stored_file, struct encoded_block *recoded)
{
    struct file_recoder recoder = {rewrite->optimizer, stored_file};
    struct extent extent;
    if (stored_file->slot.size > BLOCK_TEXT_SIZE || stored_file->slot.size == 0)
        return 0;
    if (takes_grammar(&recoder, path, &recoded->extent)) {
        recoded->payload.size = 0;
        return 1;
    }
    int64_t count = stored_file_extent(stored_file, 0, &extent);
    return count < 0 ? (int)count : recode_block(&recoder, 0, &extent, recoded);
}

static int choose(void *context, const char *stored, struct stored_file *stored_file,
                  struct encoded_block *recoded)
{
    struct dir_rewrite *rewrite = context;
    struct optimizer *optimizer = rewrite->optimizer;
    struct name name;
    if (!name_from_stored(stored, &name) ||
        stored_file_is_recent(&optimizer->work_filter, stored_file))
        return GATHER_NOT;
    char *path = path_join(rewrite->path, name.text);
    int recodes = path ? choose_member(rewrite, path, stored_file, recoded) : -ENOMEM;
    int error = job_survive(optimizer->job, path, ignore_transient(optimizer, MIN(recodes, 0)));
    free(path);
    if (error < 0 || recodes < 0)
        return error < 0 ? error : GATHER_NOT;
    return recodes > 0 ? GATHER_RECODED : GATHER_AS_IT_IS;
}

static bool replaces(void *context, const struct set_pack *pack, const struct pack_use *use)
{
    (void)context, (void)pack, (void)use;
    return true;
}

static int recode_and_gather(struct dir_rewrite *rewrite, struct tree_dir *directory)
{
    struct optimizer *optimizer = rewrite->optimizer;
    struct backing_dir backing_dir;
    int error = backing_dir_open(optimizer->store, directory->path, &backing_dir);
    if (error < 0)
        return error;
    error = backing_dir_each_in_parallel(&backing_dir, directory->path, optimizer->job,
                                         rewrite_entry, rewrite);
    backing_dir_close(&backing_dir);
    if (error < 0 || !rewrite->gathers)
        return error;
    /* The next round sees to whatever the gathering leaves out. */
    if (optimizer->is_first_round && (directory->marks & MARK_GATHER))
        optimizer->unfinished = true;
    struct gathering gathering = {choose, replaces, rewrite, optimizer->job->cancel,
                                  &optimizer->changed};
    return gather(optimizer->store, rewrite->node, &gathering);
}

static int rewrite_directory(void *context, struct tree_dir *directory)
{
    struct optimizer *optimizer = context;
    uint64_t marks = directory->marks & optimizer_marks(optimizer);
    struct dir_rewrite rewrite = {optimizer, directory->path, NULL, directory->marks & MARK_GATHER};
    /* Fresh blocks alone are no reason to rewrite a pack that a thrifty filter would spare. */
    rewrite.gathers |= marks & ~(optimizer->work_filter.thrifty ? MARK_FRESH : 0);
    int error = 0;
    if (marks || (directory->marks & (MARK_GATHER | MARK_DEAD_SPACE)))
        error = node_resolve(optimizer->store, directory->path, &rewrite.node);
    if (rewrite.node && error == 0) {
        error = recode_and_gather(&rewrite, directory);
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
