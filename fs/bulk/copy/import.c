/* An import surveys the source and trains, makes and fills the directories in waves, and sets their
 * attributes last. Into a directory that was empty, small files go straight to a pack; elsewhere
 * they are written one by one and then gathered. */
#include "fs/bulk/copy/import.h"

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
 * directories came first, ext4 without flex_bg would scatter the inodes, and a cold search would
 * read three times as much. So directories are made and filled in waves of about WAVE_ENTRIES
 * entries. Each wave ends in a sync, and the next is longer if that took more than one part in
 * SYNC_PARTS of its time. */
#define WAVE_ENTRIES 1024
#define SYNC_PARTS 4

/* A directory's marks. */
enum {
    MARK_ESCAPES = 1, /* a name in it is stored otherwise, which upsets a pack's order */
    MARK_EMPTY = 2,   /* its target was missing or empty */
    MARK_MADE = 4,    /* its target exists now */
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
    struct file_text text;
    if (file_text_open(entry->backing_dir, entry->stored, &text) < 0)
        return 0;
    int error = 0;
    int64_t count;
    for (uint64_t first = 0; error == 0 && (count = file_text_next_run(&text, &first)) > 0;
         first += (uint64_t)count) {
        uint64_t start = first * BLOCK_TEXT_SIZE;
        uint64_t size = MIN((uint64_t)count * BLOCK_TEXT_SIZE, text.size - start);
        error = size == text.size ? training_plan_add_file(&importer->plan, entry->path, size)
                                  : sampler_add(&importer->plan.sampler, entry->path, start, size);
    }
    file_text_close(&text);
    return error;
}

static void warn_of_search_name(struct importer *importer, const char *path, const char *name)
{
    const char *search_name = importer->options->search_name;
    if (search_name && strcmp(name, search_name) == 0)
        job_note(importer->job, path,
                 "kept, but it has the search directory's name; mount with -o search_name=NAME");
}

static int survey_entry(void *context, struct tree_dir *directory, const struct walk_entry *entry)
{
    struct importer *importer = context;
    const struct stat *status = &entry->status;
    struct name stored;
    if (name_to_stored(entry->stored, &stored) < 0 || strcmp(stored.text, entry->stored) != 0)
        directory->marks |= MARK_ESCAPES;
    warn_of_search_name(importer, entry->path, entry->stored);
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
                         : training_plan_add_file(&importer->plan, entry->path, size);
}

/* A bind mount can put the store inside the source without its path showing it. */
static enum interest skip_the_store(void *context, ino_t parent, const struct stat *directory)
{
    (void)parent;
    const struct importer *importer = context;
    struct stat root;
    bool same = fstat(importer->store->root_fd, &root) == 0 && root.st_dev == directory->st_dev &&
                root.st_ino == directory->st_ino;
    return same ? INTEREST_NONE : INTEREST_HERE;
}

static int examine_target(struct store *store, struct tree_dir *directory)
{
    struct backing_dir backing_dir;
    struct listing listing;
    int error = backing_dir_open(store, directory->path, &backing_dir);
    if (error < 0)
        return error;
    error = listing_read(backing_dir.fd, false, &listing);
    if (error == 0) {
        if (listing.count == 0 &&
            faccessat(backing_dir.fd, PACK_NAME, F_OK, AT_SYMLINK_NOFOLLOW) < 0)
            directory->marks |= MARK_EMPTY;
        listing_free(&listing);
    }
    backing_dir_close(&backing_dir);
    return error;
}

static int make_directory(struct importer *importer, struct tree_dir *directory)
{
    struct store *store = importer->store;
    if (!*directory->path)
        return examine_target(store, directory);
    struct backing_dir parent;
    struct name stored;
    struct stat status;
    int error = backing_dir_open_parent(store, directory->path, &parent, &stored);
    if (error < 0)
        return error;
    warn_of_search_name(importer, directory->path, stored.text);
    error = storage->make(parent.fd, stored.text, S_IFDIR | S_IRWXU, 0, NULL);
    if (error == 0) {
        directory->marks |= MARK_EMPTY;
    } else if (error == -EEXIST) {
        error = error_of(fstatat(parent.fd, stored.text, &status, AT_SYMLINK_NOFOLLOW));
        if (error == 0 && !S_ISDIR(status.st_mode))
            error = -ENOTDIR;
        if (error == 0)
            error = attributes_unlock((struct inode_at){parent.fd, stored.text}, &status);
        if (error == 0)
            error = examine_target(store, directory);
    }
    backing_dir_close(&parent);
    return error;
}

static int make_directories(struct importer *importer, struct dir_tree *tree)
{
    int error = 0;
    for (size_t i = 0; i < tree->count && error == 0; i++) {
        struct tree_dir *directory = &tree->directories[i];
        if (directory->failed)
            continue;
        error = make_directory(importer, directory);
        directory->failed = error < 0;
        directory->marks |= error < 0 ? 0 : MARK_MADE;
        error = job_survive(importer->job, directory->path, error);
    }
    return error;
}

static int transfer_directory(struct importer *importer, const struct tree_dir *directory,
                              int (*step)(struct dir_import *transfer))
{
    struct dir_import transfer = {.importer = importer, .path = directory->path};
    transfer.is_new = (directory->marks & (MARK_EMPTY | MARK_ESCAPES)) == MARK_EMPTY;
    int error = root_open(&importer->plan.root, directory->path, &transfer.source);
    if (error < 0)
        return error;
    error = backing_dir_open(importer->store, directory->path, &transfer.target);
    if (error == 0) {
        error = node_resolve(importer->store, directory->path, &transfer.node);
        if (error == 0) {
            error = step(&transfer);
            node_release(importer->store, transfer.node, 1);
        }
        backing_dir_close(&transfer.target);
    }
    backing_dir_close(&transfer.source);
    return error;
}

static int fill(struct dir_import *transfer)
{
    struct importer *importer = transfer->importer;
    if (transfer->is_new)
        return import_with_pack(transfer);
    int error = backing_dir_each_in_parallel(&transfer->source, transfer->path, importer->job,
                                             import_entry, transfer);
    struct gathering gathering = {.cancel = importer->job->cancel};
    return error < 0 ? error : gather(importer->store, transfer->node, &gathering);
}

static int complete(struct dir_import *transfer)
{
    struct importer *importer = transfer->importer;
    return transfer->is_new ? import_stubs(transfer)
                            : gather_finish(importer->store, transfer->node, importer->job->cancel);
}

static int fill_directory(void *importer, struct tree_dir *directory)
{
    return transfer_directory(importer, directory, fill);
}

static int complete_directory(void *importer, struct tree_dir *directory)
{
    return transfer_directory(importer, directory, complete);
}

static int finish_directory(struct importer *importer, const struct tree_dir *directory)
{
    struct backing_dir source, target;
    int error = root_open(&importer->plan.root, directory->path, &source);
    if (error < 0)
        return error;
    error = backing_dir_open(importer->store, directory->path, &target);
    if (error == 0) {
        error =
            attributes_copy(&importer->copier, directory->path, (struct inode_at){source.fd, NULL},
                            (struct inode_at){target.fd, NULL}, &directory->status);
        backing_dir_close(&target);
    }
    if (error == 0 && !directory->path[0])
        error = store_set_root_mode(importer->store, directory->status.st_mode);
    backing_dir_close(&source);
    return error;
}

/* The root of a store that held files already stays as its owner has set it. */
static void finish_directories(struct importer *importer, const struct dir_tree *tree)
{
    for (size_t i = tree->count; i-- > 0;) {
        const struct tree_dir *directory = &tree->directories[i];
        if (!(directory->marks & MARK_MADE) || (i == 0 && !(directory->marks & MARK_EMPTY)))
            continue;
        int error = finish_directory(importer, directory);
        if (error < 0 && !directory->failed)
            job_problem(importer->job, directory->path, error);
    }
}

static int copy_wave(struct importer *importer, struct dir_tree *wave, uint64_t *wave_entries)
{
    uint64_t began = now_ms();
    int error = make_directories(importer, wave);
    if (error == 0)
        error = tree_work(wave, importer->job, fill_directory, importer);
    uint64_t filled = now_ms();
    if (error == 0)
        error = store_checkpoint(importer->store);
    uint64_t syncing = now_ms() - filled;
    if (error == 0)
        error = tree_work(wave, importer->job, complete_directory, importer);
    if (syncing * SYNC_PARTS > now_ms() - began)
        *wave_entries += *wave_entries / 2;
    else
        *wave_entries = MAX(*wave_entries - *wave_entries / 4, WAVE_ENTRIES);
    return error;
}

static int copy_tree(struct importer *importer, struct dir_tree *tree)
{
    job_stage(importer->job, "packing", importer->weight);
    int error = 0;
    uint64_t wave_entries = WAVE_ENTRIES;
    for (size_t next = 0; error == 0 && next < tree->count;) {
        struct dir_tree wave = {tree->directories + next, 0};
        for (uint64_t entries = 0; entries < wave_entries && next < tree->count; wave.count++)
            entries += 1 + tree->directories[next++].entries;
        error = copy_wave(importer, &wave, &wave_entries);
    }
    if (error == 0)
        error = links_each(&importer->links, importer->job, import_link, importer);
    finish_directories(importer, tree);
    return error;
}

int import_tree(struct store *store, const struct import_options *options, struct job *job,
                struct import_totals *out, struct sink *why)
{
    struct importer importer = {
        .store = store,
        .options = options,
        .job = job,
        .totals = out,
        .plan = {store, {NULL, options->source}, options->recipe, .job = job},
        .links = LINKS_INITIALIZER,
        .copier = {.job = job, .target = storage, .store = store},
    };
    struct tree_scanner scanner = {&importer, skip_the_store, survey_entry, NULL};
    struct dir_tree tree;
    side_files_enter(store);
    job_stage(job, "listing", 0);
    int error = tree_scan(&importer.plan.root, &scanner, job, &tree);
    links_clear(&importer.links);
    if (error == 0)
        error = training_plan_make(&importer.plan, NULL, NULL, why);
    if (error == 0)
        error = copy_tree(&importer, &tree);
    links_clear(&importer.links);
    training_plan_free(&importer.plan);
    side_files_leave(store);
    tree_free(&tree);
    job_stage(job, "summarizing", 0);
    if (error == 0)
        error = summary_update(store, false, job->cancel, job_follow, job);
    return error;
}
