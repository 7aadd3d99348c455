/* An import surveys the source and trains, makes and fills the directories, installs all their
 * packs after one sync, and sets the directories' attributes last. */
#include "fs/bulk/copy/import.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/bulk/copy/importer.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/write/gather.h"
#include "fs/store/write/pack_writer.h"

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

static struct dir_target *target_of(const struct importer *importer,
                                    const struct tree_dir *directory)
{
    return &importer->targets[directory - importer->tree.directories];
}

/* Returns 1 if the directory holds nothing, not even in a pack that is out of sight. */
static int is_vacant(struct store *store, struct node *node)
{
    struct listing listing = {0};
    int error = node_list(store, node, &listing);
    bool vacant = error == 0 && listing.count == 0 && pack_set_count(listing.packs) == 0;
    listing_free(&listing);
    return error < 0 ? error : vacant;
}

/* Returns 1 if the directory is new. */
static int make_or_unlock(struct importer *importer, const char *path, struct node *parent,
                          struct node **out)
{
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    struct creation creation = {S_IFDIR | S_IRWXU, 0, NULL, geteuid(), getegid()};
    struct stat status;
    struct node *node;
    warn_of_search_name(importer, path, name);
    int error = node_create(importer->store, parent, name, &creation, &node, &status, NULL);
    if (error == 0)
        *out = node;
    if (error != -EEXIST)
        return error < 0 ? error : 1;
    error = node_lookup(importer->store, parent, name, &node, &status);
    if (error < 0)
        return error;
    if (!S_ISDIR(status.st_mode))
        error = -ENOTDIR;
    else if ((status.st_mode & S_IRWXU) != S_IRWXU && geteuid() != 0)
        error = node_chmod(importer->store, node, (status.st_mode & ALLPERMS) | S_IRWXU);
    if (error < 0)
        node_release(importer->store, node, 1);
    else
        *out = node;
    return error;
}

static int make_directory(struct importer *importer, const struct tree_dir *directory)
{
    struct dir_target *made = target_of(importer, directory);
    struct node *parent = importer->targets[directory->parent].node;
    int result = 0;
    if (!*directory->path)
        made->node = node_root(importer->store);
    else
        result = parent ? make_or_unlock(importer, directory->path, parent, &made->node) : -ENOTDIR;
    if (result == 0)
        result = is_vacant(importer->store, made->node);
    made->is_new = result > 0;
    return MIN(result, 0);
}

static int make_directories(struct importer *importer)
{
    int error = 0;
    for (size_t i = 0; i < importer->tree.count && error == 0; i++) {
        struct tree_dir *directory = &importer->tree.directories[i];
        int made = directory->failed ? 0 : make_directory(importer, directory);
        directory->failed |= made < 0;
        error = job_survive(importer->job, directory->path, made);
    }
    return error;
}

static int fill_directory(void *context, struct tree_dir *directory)
{
    struct importer *importer = context;
    struct dir_import transfer = {importer, directory->path,
                                  .made = target_of(importer, directory)};
    if (directory->entries == 0)
        return 0;
    int error = root_open(&importer->plan.root, directory->path, &transfer.source);
    if (error < 0)
        return error;
    error = backing_dir_open(importer->store, directory->path, &transfer.target);
    if (error == 0) {
        error = import_entries(&transfer);
        backing_dir_close(&transfer.target);
    }
    backing_dir_close(&transfer.source);
    return error;
}

static int install_packs(struct importer *importer)
{
    int error = store_checkpoint(importer->store);
    for (size_t i = 0; i < importer->tree.count && error == 0; i++) {
        const struct dir_target *made = &importer->targets[i];
        if (!made->packs)
            continue;
        error = pack_writer_install(made->packs, made->node);
        if (error == 0) {
            importer->totals->files += made->members;
            importer->totals->bytes += made->member_bytes;
        }
        error = job_survive(importer->job, importer->tree.directories[i].path, error);
    }
    return error;
}

static bool is_mostly_replaced(void *context, const struct set_pack *pack,
                               const struct pack_use *use)
{
    (void)context, (void)pack;
    return use->dead_bytes > use->live_bytes;
}

/* Frees what has been replaced, and packs the small files that replaced loose ones. */
static int tidy_directory(void *context, struct tree_dir *directory)
{
    struct importer *importer = context;
    const struct dir_target *made = target_of(importer, directory);
    struct gathering gathering = {.replaces = is_mostly_replaced, .cancel = importer->job->cancel};
    return made->is_new ? 0 : gather(importer->store, made->node, &gathering);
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
    if (error == 0 && !directory->path[0]) {
        error = store_set_root_mode(importer->store, directory->status.st_mode);
        error = error == -EPERM ? 0 : error; /* as for the others: see attributes_copy */
    }
    backing_dir_close(&source);
    return error;
}

/* The root of a store that held files already stays as its owner has set it. */
static void finish_directories(struct importer *importer)
{
    for (size_t i = importer->tree.count; i-- > 0;) {
        const struct tree_dir *directory = &importer->tree.directories[i];
        if (!importer->targets[i].node || (i == 0 && !importer->targets[i].is_new))
            continue;
        int error = finish_directory(importer, directory);
        if (error < 0 && !directory->failed)
            job_problem(importer->job, directory->path, error);
    }
}

static void free_targets(struct importer *importer)
{
    for (size_t i = importer->tree.count; i-- > 0;) {
        pack_writer_free(importer->targets[i].packs);
        if (i > 0 && importer->targets[i].node)
            node_release(importer->store, importer->targets[i].node, 1);
    }
    free(importer->targets);
}

/* The directories that were filled keep their files, whatever stops the rest. */
static int copy_tree(struct importer *importer)
{
    importer->targets = calloc(importer->tree.count + 1, sizeof *importer->targets);
    if (!importer->targets)
        return -ENOMEM;
    importer->time = time_now();
    job_stage(importer->job, "packing", importer->weight);
    int error = make_directories(importer);
    if (error == 0)
        error = tree_work(&importer->tree, importer->job, fill_directory, importer);
    int uninstalled = install_packs(importer);
    if (error == 0)
        error = uninstalled;
    if (error == 0)
        error = links_each(&importer->links, importer->job, import_link, importer);
    if (error == 0)
        error = tree_work(&importer->tree, importer->job, tidy_directory, importer);
    finish_directories(importer);
    free_targets(importer);
    return error;
}

int import_tree(struct store *store, const struct import_options *options, struct job *job,
                struct import_totals *out, struct sink *why)
{
    struct trail in_source = TRAIL_INITIALIZER, in_store = TRAIL_INITIALIZER;
    struct importer importer = {
        .store = store,
        .options = options,
        .job = job,
        .totals = out,
        .plan = {store, {NULL, options->source, &in_source}, options->recipe, .job = job},
        .links = LINKS_INITIALIZER,
        .copier = {.job = job, .target = storage, .store = store},
    };
    /* A bind mount can put the store inside the source without its path showing it. */
    struct tree_scanner scanner = {&importer, .visit = survey_entry, .avoided = &store->root};
    store->trail = &in_store;
    side_files_enter(store);
    job_stage(job, "listing", 0);
    int error = tree_scan(&importer.plan.root, &scanner, job, &importer.tree);
    links_clear(&importer.links);
    if (error == 0)
        error = training_plan_make(&importer.plan, NULL, NULL, why);
    if (error == 0)
        error = copy_tree(&importer);
    links_clear(&importer.links);
    training_plan_free(&importer.plan);
    side_files_leave(store);
    tree_free(&importer.tree);
    trail_clear(&in_source);
    job_stage(job, "summarizing", 0);
    if (error == 0)
        error = summary_update(store, false, job->cancel, job_follow, job);
    store->trail = NULL;
    trail_clear(&in_store);
    return error;
}
