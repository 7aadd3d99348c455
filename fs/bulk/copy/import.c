/* An import surveys the source and trains, makes and fills the directories in waves, and sets their
 * attributes last. Into a directory that was empty, small files go straight to a pack; elsewhere
 * they are written one by one and then gathered. */
#include <fcntl.h>
#include <unistd.h>

#include "codec/base/clock.h"
#include "fs/bulk/copy/importer.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/gather.h"

/* A file system puts a new file's inode beside its directory's while there is room. If all
 * directories came first, there soon would be none, and a cold search would have to read scattered
 * inodes. So they are made for about this many entries at a time. Each such wave ends in a sync,
 * and the next is longer if that took more than one part in so many of its time. */
#define WAVE_ENTRIES 1024
#define SYNC_PARTS 4

/* A directory's marks. */
enum {
    MARK_ESCAPES = 1, /* a name in it is stored otherwise, which upsets a pack's order */
    MARK_EMPTY = 2,   /* its target was missing or empty */
    MARK_MADE = 4,    /* its target stands */
};

struct stat import_status(const struct stat *source)
{
    struct stat copy = *source;
    if (geteuid() != 0) {
        copy.st_uid = geteuid();
        if (!group_member(copy.st_gid))
            copy.st_gid = getegid();
    }
    return copy;
}

uint64_t import_weight(const struct stat *source)
{
    uint64_t size = (uint64_t)source->st_size, used = (uint64_t)source->st_blocks * S_BLKSIZE;
    return size <= BLOCK_TEXT_SIZE ? size : MIN(size, used);
}

/* Offers the runs of a file that seems sparse. It may only be compressed by its file system. */
static int survey_runs(struct importer *importer, const struct walk_entry *entry)
{
    struct text text;
    if (text_open(entry->backing_dir, entry->stored, &text) < 0)
        return 0;
    int result = 0;
    int64_t count;
    for (uint64_t first = 0; result == 0 && (count = text_next_run(&text, &first)) > 0;
         first += (uint64_t)count) {
        uint64_t start = first * BLOCK_TEXT_SIZE;
        uint64_t size = MIN((uint64_t)count * BLOCK_TEXT_SIZE, text.size - start);
        result = size == text.size
                     ? training_plan_add_file(&importer->training_plan, entry->path, size)
                     : sampler_add(&importer->training_plan.sampler, entry->path, start, size);
    }
    text_close(&text);
    return result;
}

static void notice_name(struct importer *importer, const char *path, const char *name)
{
    const char *search_name = importer->importing->search_name;
    if (search_name && strcmp(name, search_name) == 0)
        job_note(importer->job, path,
                 "kept, but it has the search directory's name; mount with -o search_name=NAME");
}

static int survey_entry(void *context, struct directory *directory, const struct walk_entry *entry)
{
    struct importer *importer = context;
    const struct stat *status = &entry->status;
    struct name stored;
    if (name_to_stored(entry->stored, &stored) < 0 || strcmp(stored.text, entry->stored) != 0)
        directory->marks |= MARK_ESCAPES;
    notice_name(importer, entry->path, entry->stored);
    uint64_t size = (uint64_t)status->st_size, weight = import_weight(status);
    if (!S_ISREG(status->st_mode) || size > FILE_SIZE_MAX)
        return 0;
    int first = links_claim(&importer->links, status, NULL);
    if (first <= 0)
        return first;
    directory->weight += weight;
    importer->weight += weight;
    struct stat copy = import_status(status);
    if (!store_may_share(importer->store, &copy))
        return 0;
    return weight < size ? survey_runs(importer, entry)
                         : training_plan_add_file(&importer->training_plan, entry->path, size);
}

/* A bind mount can put the store inside the source without its path showing it. */
static enum interest unless_the_store(void *context, ino_t parent, const struct stat *directory)
{
    (void)parent;
    const struct importer *importer = context;
    struct stat root;
    bool same = fstat(importer->store->root_fd, &root) == 0 && root.st_dev == directory->st_dev &&
                root.st_ino == directory->st_ino;
    return same ? INTEREST_NONE : INTEREST_HERE;
}

static int examine_target(struct store *store, struct directory *directory)
{
    struct backing_dir backing_dir;
    struct listing listing;
    int result = backing_dir_open(store, directory->path, &backing_dir);
    if (result < 0)
        return result;
    result = listing_read(backing_dir.fd, false, &listing);
    if (result == 0) {
        if (listing.count == 0 &&
            faccessat(backing_dir.fd, PACK_NAME, F_OK, AT_SYMLINK_NOFOLLOW) < 0)
            directory->marks |= MARK_EMPTY;
        listing_free(&listing);
    }
    backing_dir_close(&backing_dir);
    return result;
}

static int make_directory(struct importer *importer, struct directory *directory)
{
    struct store *store = importer->store;
    if (!*directory->path)
        return examine_target(store, directory);
    struct backing_dir parent;
    struct name stored;
    struct stat status;
    int result = backing_dir_open_parent(store, directory->path, &parent, &stored);
    if (result < 0)
        return result;
    notice_name(importer, directory->path, stored.text);
    result = storage->make(parent.fd, stored.text, S_IFDIR | S_IRWXU, 0, NULL);
    if (result == 0) {
        directory->marks |= MARK_EMPTY;
    } else if (result == -EEXIST) {
        result = status_of(fstatat(parent.fd, stored.text, &status, AT_SYMLINK_NOFOLLOW));
        if (result == 0 && !S_ISDIR(status.st_mode))
            result = -ENOTDIR;
        if (result == 0)
            result = attributes_unlock((struct inode_at){parent.fd, stored.text}, &status);
        if (result == 0)
            result = examine_target(store, directory);
    }
    backing_dir_close(&parent);
    return result;
}

static int make_directories(struct importer *importer, struct tree *tree)
{
    int result = 0;
    for (size_t i = 0; i < tree->count && result == 0; i++) {
        struct directory *directory = &tree->directories[i];
        if (directory->failed)
            continue;
        result = make_directory(importer, directory);
        directory->failed = result < 0;
        directory->marks |= result < 0 ? 0 : MARK_MADE;
        result = job_survive(importer->job, directory->path, result);
    }
    return result;
}

static int transfer_directory(struct importer *importer, const struct directory *directory,
                              int (*step)(struct transfer *transfer))
{
    struct transfer transfer = {.importer = importer, .path = directory->path};
    transfer.is_new = (directory->marks & (MARK_EMPTY | MARK_ESCAPES)) == MARK_EMPTY;
    int result = root_open(&importer->training_plan.root, directory->path, &transfer.source);
    if (result < 0)
        return result;
    result = backing_dir_open(importer->store, directory->path, &transfer.target);
    if (result == 0) {
        result = node_resolve(importer->store, directory->path, &transfer.node);
        if (result == 0) {
            result = step(&transfer);
            node_release(importer->store, transfer.node, 1);
        }
        backing_dir_close(&transfer.target);
    }
    backing_dir_close(&transfer.source);
    return result;
}

static int fill(struct transfer *transfer)
{
    struct importer *importer = transfer->importer;
    if (transfer->is_new)
        return import_with_pack(transfer);
    int result = backing_dir_each_in_parallel(&transfer->source, transfer->path, importer->job,
                                              import_entry, transfer);
    struct gathering gathering = {.cancel = importer->job->cancel};
    return result < 0 ? result : gather(importer->store, transfer->node, &gathering);
}

static int complete(struct transfer *transfer)
{
    struct importer *importer = transfer->importer;
    return transfer->is_new ? import_stubs(transfer)
                            : gather_finish(importer->store, transfer->node, importer->job->cancel);
}

static int fill_directory(void *importer, struct directory *directory)
{
    return transfer_directory(importer, directory, fill);
}

static int complete_directory(void *importer, struct directory *directory)
{
    return transfer_directory(importer, directory, complete);
}

static int finish_directory(struct importer *importer, const struct directory *directory)
{
    struct backing_dir source, target;
    int result = root_open(&importer->training_plan.root, directory->path, &source);
    if (result < 0)
        return result;
    result = backing_dir_open(importer->store, directory->path, &target);
    if (result == 0) {
        result =
            attributes_copy(&importer->copier, directory->path, (struct inode_at){source.fd, NULL},
                            (struct inode_at){target.fd, NULL}, &directory->status);
        backing_dir_close(&target);
    }
    if (result == 0 && !directory->path[0])
        result = store_set_root_mode(importer->store, directory->status.st_mode);
    backing_dir_close(&source);
    return result;
}

/* The root of a store that held files already stays as its owner has set it. */
static void finish_directories(struct importer *importer, const struct tree *tree)
{
    for (size_t i = tree->count; i-- > 0;) {
        const struct directory *directory = &tree->directories[i];
        if (!(directory->marks & MARK_MADE) || (i == 0 && !(directory->marks & MARK_EMPTY)))
            continue;
        int result = finish_directory(importer, directory);
        if (result < 0 && !directory->failed)
            job_problem(importer->job, directory->path, result);
    }
}

static int copy_wave(struct importer *importer, struct tree *wave, uint64_t *wave_entries)
{
    uint64_t began = now_ms();
    int result = make_directories(importer, wave);
    if (result == 0)
        result = tree_work(wave, importer->job, fill_directory, importer);
    uint64_t filled = now_ms();
    if (result == 0)
        result = store_checkpoint(importer->store);
    uint64_t syncing = now_ms() - filled;
    if (result == 0)
        result = tree_work(wave, importer->job, complete_directory, importer);
    if (syncing * SYNC_PARTS > now_ms() - began)
        *wave_entries += *wave_entries / 2;
    else
        *wave_entries = MAX(*wave_entries - *wave_entries / 4, WAVE_ENTRIES);
    return result;
}

static int copy_tree(struct importer *importer, struct tree *tree)
{
    job_stage(importer->job, "packing", importer->weight);
    int result = 0;
    uint64_t wave_entries = WAVE_ENTRIES;
    for (size_t next = 0; result == 0 && next < tree->count;) {
        struct tree wave = {tree->directories + next, 0};
        for (uint64_t entries = 0; entries < wave_entries && next < tree->count; wave.count++)
            entries += 1 + tree->directories[next++].entries;
        result = copy_wave(importer, &wave, &wave_entries);
    }
    if (result == 0)
        result = links_each(&importer->links, importer->job, import_link, importer);
    finish_directories(importer, tree);
    return result;
}

int import_tree(struct store *store, const struct importing *importing, struct job *job,
                struct imported *out, struct sink *why)
{
    struct importer importer = {
        .store = store,
        .importing = importing,
        .job = job,
        .totals = out,
        .training_plan = {store, {NULL, importing->source}, importing->recipe, .job = job},
        .links = LINKS_INITIALIZER,
        .copier = {.job = job, .target = storage},
    };
    struct scanner scanner = {&importer, unless_the_store, survey_entry, NULL};
    struct tree tree;
    side_files_enter(store);
    job_stage(job, "listing", 0);
    int result = tree_scan(&importer.training_plan.root, &scanner, job, &tree);
    links_clear(&importer.links);
    if (result == 0)
        result = training_plan_make(&importer.training_plan, NULL, NULL, why);
    if (result == 0)
        result = copy_tree(&importer, &tree);
    links_clear(&importer.links);
    training_plan_free(&importer.training_plan);
    side_files_leave(store);
    tree_free(&tree);
    job_stage(job, "summarizing", 0);
    if (result == 0)
        result = summary_update(store, false, job->cancel, job_follow, job);
    return result;
}
