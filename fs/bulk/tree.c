#include "fs/bulk/tree.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "codec/base/parallel.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"

/* An entry costs about as much work as this much text. */
#define ENTRY_WEIGHT 2048
/* Lighter directories are worked on side by side, so this also bounds what each thread holds. */
#define HEAVY_WEIGHT (2 << 20)

int root_open(const struct tree_root *root, const char *path, struct backing_dir *out)
{
    int top = root->store ? root->store->root_fd : root->fd;
    int fd = trail_open(root->trail, top, root->store != NULL, path);
    *out = (struct backing_dir){root->store, MAX(fd, -1), NULL};
    return MIN(fd, 0);
}

int root_open_parent(const struct tree_root *root, const char *path, struct backing_dir *out,
                     struct name *name)
{
    const char *slash = strrchr(path, '/'), *last = slash ? slash + 1 : path;
    char *parent = strndup(path, slash ? (size_t)(slash - path) : 0);
    int error = parent ? 0 : -ENOMEM;
    if (error == 0 && root->store)
        error = name_to_stored(last, name);
    else if (error == 0 && path_take_name(&last, name) <= 0)
        error = -EINVAL;
    if (error == 0)
        error = root_open(root, parent, out);
    free(parent);
    return error;
}

/* A walk of one directory for a job, which may cancel it, and is told of what fails. */
struct job_walk {
    const char *path;
    struct job *job;
    int (*visit)(void *context, const struct walk_entry *entry);
    void *context;
    bool directories_only; /* the rest need not be visited, which saves a stat for each */

    struct listing listing;
    struct backing_dir copies[PARALLEL_WORKERS_MAX]; /* of the directory, for each worker */
};

static int report_failure(void *context, const char *path, int error)
{
    const struct job_walk *pass = context;
    return job_survive(pass->job, path, error);
}

static int visit_for_job(void *context, const struct walk_entry *entry)
{
    const struct job_walk *pass = context;
    int result = job_cancel_error(pass->job);
    if (result == 0)
        result = pass->visit(pass->context, entry);
    return job_survive(pass->job, entry->path, result);
}

static int walk_range(struct job_walk *pass, struct backing_dir *backing_dir, size_t first,
                      size_t count)
{
    struct walker walker = {.context = pass, .visit = visit_for_job, .fail = report_failure};
    return walk_entries(backing_dir, pass->path, pass->listing.entries + first, count, &walker);
}

static void keep_possible_directories(struct listing *listing)
{
    size_t kept = 0;
    for (size_t i = 0; i < listing->count; i++)
        if (listing->entries[i].type == DT_DIR || listing->entries[i].type == DT_UNKNOWN)
            listing->entries[kept++] = listing->entries[i];
    listing->count = kept;
}

static int walk_in_order(struct job_walk *pass, struct backing_dir *backing_dir)
{
    int error = pass->directories_only
                    ? listing_read(backing_dir->fd, !backing_dir->store, &pass->listing)
                    : view_list(backing_dir, &pass->listing);
    if (error == 0 && pass->directories_only)
        keep_possible_directories(&pass->listing);
    if (error == 0 && pass->listing.count > 0)
        error = walk_range(pass, backing_dir, 0, pass->listing.count);
    listing_free(&pass->listing);
    return error;
}

int backing_dir_report_packs(const struct backing_dir *backing_dir, const char *path,
                             struct job *job)
{
    for (size_t i = 0; backing_dir->packs && i < pack_set_count(backing_dir->packs); i++) {
        const struct set_pack *pack = pack_set_at(backing_dir->packs, i);
        if (!pack->error)
            continue;
        char *pack_path = path_join(path, pack->name);
        if (!pack_path)
            return -ENOMEM;
        job_problem(job, pack_path, pack->error);
        free(pack_path);
    }
    return 0;
}

int backing_dir_each(struct backing_dir *backing_dir, const char *path, struct job *job,
                     int (*visit)(void *context, const struct walk_entry *entry), void *context)
{
    return walk_in_order(&(struct job_walk){path, job, visit, .context = context}, backing_dir);
}

int backing_dir_each_loose(struct backing_dir *backing_dir, const char *path, struct job *job,
                           int (*visit)(void *context, const struct walk_entry *entry),
                           void *context)
{
    struct job_walk pass = {path, job, visit, .context = context};
    int error = listing_read(backing_dir->fd, false, &pass.listing);
    if (error == 0 && pass.listing.count > 0)
        error = walk_range(&pass, backing_dir, 0, pass.listing.count);
    listing_free(&pass.listing);
    return error;
}

static int visit_in_parallel(void *context, size_t index, unsigned worker)
{
    struct job_walk *pass = context;
    return walk_range(pass, &pass->copies[worker], index, 1);
}

int backing_dir_each_in_parallel(struct backing_dir *backing_dir, const char *path, struct job *job,
                                 int (*visit)(void *context, const struct walk_entry *entry),
                                 void *context)
{
    struct job_walk pass = {path, job, visit, .context = context};
    int error = view_list(backing_dir, &pass.listing);
    for (unsigned i = 0; i < parallel_workers(); i++)
        pass.copies[i] = (struct backing_dir){backing_dir->store, backing_dir->fd,
                                              pack_set_hold(backing_dir->packs)};
    if (error == 0)
        error = parallel_for(pass.listing.count, visit_in_parallel, &pass);
    for (unsigned i = 0; i < parallel_workers(); i++)
        pack_set_release(pass.copies[i].packs);
    listing_free(&pass.listing);
    return error;
}

struct unscanned_dir {
    struct tree_dir directory;
    bool here; /* the scanner wants its files, and not only its subdirectories */
};

struct tree_scan {
    struct tree_root root;
    const struct tree_scanner *scanner;
    struct job *job;
    struct sink directories;
    struct sink unscanned; /* the next is the last */
    struct tree_dir current;
    bool here;
};

/* Its parent is the current directory, which is the next to join the list. */
static int enqueue(struct tree_scan *scan, const char *path, const struct stat *status)
{
    const struct tree_scanner *scanner = scan->scanner;
    enum interest interest = INTEREST_HERE;
    if (scanner->interest)
        interest = scanner->interest(scanner->context, path);
    if (interest == INTEREST_NONE)
        return 0;
    struct unscanned_dir found = {
        {strdup(path), LIST_COUNT(scan->directories, struct tree_dir), .status = *status},
        interest == INTEREST_HERE};
    if (!found.directory.path || list_add(&scan->unscanned, &found, sizeof found) < 0) {
        free(found.directory.path);
        return -ENOMEM;
    }
    return 0; /* NOLINT(clang-analyzer-unix.Malloc): the list owns the path */
}

static int scan_entry(void *context, const struct walk_entry *entry)
{
    struct tree_scan *scan = context;
    const struct stat *avoided = scan->scanner->avoided;
    job_advance(scan->job, 1);
    if (avoided && avoided->st_dev == entry->status.st_dev &&
        avoided->st_ino == entry->status.st_ino)
        return 0;
    if (S_ISDIR(entry->status.st_mode))
        return enqueue(scan, entry->path, &entry->status);
    if (!scan->here)
        return 0;
    scan->current.entries++;
    scan->current.weight += ENTRY_WEIGHT;
    return scan->scanner->visit(scan->scanner->context, &scan->current, entry);
}

static int scan_directory(struct tree_scan *scan)
{
    struct backing_dir backing_dir;
    int error = root_open(&scan->root, scan->current.path, &backing_dir);
    if (error < 0)
        return error;
    struct job_walk pass = {scan->current.path, scan->job, scan_entry, scan,
                            .directories_only = !scan->here};
    error = walk_in_order(&pass, &backing_dir);
    scan->current.incomplete = backing_dir.packs && pack_set_fault(backing_dir.packs);
    if (error == 0)
        error = backing_dir_report_packs(&backing_dir, scan->current.path, scan->job);
    if (error == 0 && scan->here && scan->scanner->leave)
        error = scan->scanner->leave(scan->scanner->context, &scan->current, &backing_dir);
    backing_dir_close(&backing_dir);
    return error;
}

/* Turns the directories from `first` on around, so that they are taken in order of names. */
static void reverse_unscanned(struct tree_scan *scan, size_t first)
{
    struct unscanned_dir *items = LIST_ITEMS(scan->unscanned, struct unscanned_dir);
    for (size_t end = LIST_COUNT(scan->unscanned, struct unscanned_dir); first + 1 < end;) {
        struct unscanned_dir swapped = items[first];
        items[first++] = items[--end];
        items[end] = swapped;
    }
}

static int scan_next(struct tree_scan *scan)
{
    size_t left = LIST_COUNT(scan->unscanned, struct unscanned_dir) - 1;
    struct unscanned_dir next = LIST_ITEMS(scan->unscanned, struct unscanned_dir)[left];
    scan->unscanned.size -= sizeof next;
    scan->current = next.directory;
    scan->here = next.here;
    int error = scan_directory(scan);
    scan->current.failed = error < 0;
    reverse_unscanned(scan, left);
    if (list_add(&scan->directories, &scan->current, sizeof scan->current) < 0) {
        free(scan->current.path);
        return -ENOMEM;
    }
    return error == -ENOENT ? 0 : job_survive(scan->job, scan->current.path, error);
}

int tree_scan(const struct tree_root *root, const struct tree_scanner *scanner, struct job *job,
              struct dir_tree *out)
{
    struct trail trail = TRAIL_INITIALIZER;
    struct tree_scan scan = {{root->store, root->fd, &trail}, scanner, .job = job};
    struct stat status;
    int error = error_of(fstat(root->store ? root->store->root_fd : root->fd, &status));
    if (error == 0 && root->store)
        store_show_root_mode(root->store, &status);
    if (error == 0)
        error = enqueue(&scan, "", &status);
    while (scan.unscanned.size > 0 && error == 0)
        error = scan_next(&scan);
    for (size_t i = 0; i < LIST_COUNT(scan.unscanned, struct unscanned_dir); i++)
        free(LIST_ITEMS(scan.unscanned, struct unscanned_dir)[i].directory.path);
    sink_free(&scan.unscanned);
    trail_clear(&trail);
    *out = (struct dir_tree){LIST_ITEMS(scan.directories, struct tree_dir),
                             LIST_COUNT(scan.directories, struct tree_dir)};
    return error;
}

void tree_free(struct dir_tree *tree)
{
    for (size_t i = 0; i < tree->count; i++)
        free(tree->directories[i].path);
    free(tree->directories);
    *tree = (struct dir_tree){0};
}

struct tree_work {
    struct dir_tree *tree;
    struct job *job;
    directory_step step;
    void *context;
    bool heavy;
};

static int work_on(void *context, size_t index, unsigned worker)
{
    (void)worker;
    const struct tree_work *work = context;
    struct tree_dir *directory = &work->tree->directories[index];
    if (directory->failed || (directory->weight >= HEAVY_WEIGHT) != work->heavy)
        return 0;
    int error = job_cancel_error(work->job);
    if (error == 0)
        error = work->step(work->context, directory);
    directory->failed = error < 0;
    return job_survive(work->job, directory->path, error);
}

int tree_work(struct dir_tree *tree, struct job *job, directory_step step, void *context)
{
    struct tree_work work = {tree, job, step, context, true};
    int error = 0;
    for (size_t i = 0; i < tree->count && error == 0; i++)
        error = work_on(&work, i, 0);
    work.heavy = false;
    return error < 0 ? error : parallel_for(tree->count, work_on, &work);
}
