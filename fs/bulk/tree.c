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

int root_open(const struct root *root, const char *path, struct backing_dir *out)
{
    return root_open_parent(root, path, out, NULL);
}

int root_open_parent(const struct root *root, const char *path, struct backing_dir *out,
                     struct name *name)
{
    int fd = path_open_directory(root->store ? root->store->root_fd : root->fd, root->store != NULL,
                                 path, name);
    *out = (struct backing_dir){root->store, MAX(fd, -1), NULL};
    return MIN(fd, 0);
}

/* One pass over a directory's entries. */
struct round {
    struct backing_dir *backing_dir;
    const char *path;
    struct job *job;
    int (*visit)(void *context, const struct walk_entry *entry);
    void *context;
    bool directories_only;
    struct listing listing;
    struct backing_dir folders[PARALLEL_WORKERS_MAX];
};

static int visit_entry(struct round *round, struct backing_dir *backing_dir,
                       const struct listing_entry *item)
{
    struct name name;
    if (round->directories_only && item->type != DT_DIR && item->type != DT_UNKNOWN)
        return 0;
    if (backing_dir->store && !name_from_stored(item->name, &name))
        return 0;
    char *path = path_join(round->path, backing_dir->store ? name.text : item->name);
    if (!path)
        return -ENOMEM;
    struct walk_entry entry = {.backing_dir = backing_dir, .stored = item->name, .path = path};
    int result = job_status(round->job);
    if (result == 0)
        result =
            status_of(fstatat(backing_dir->fd, item->name, &entry.status, AT_SYMLINK_NOFOLLOW));
    bool vanished = result == -ENOENT;
    if (result == 0)
        result = round->visit(round->context, &entry);
    result = vanished ? 0 : job_survive(round->job, path, result);
    free(path);
    return result;
}

static int run_round(struct round *round)
{
    int result = listing_read(round->backing_dir->fd, !round->backing_dir->store, &round->listing);
    if (result < 0)
        return result;
    for (size_t i = 0; i < round->listing.count && result == 0; i++)
        result = visit_entry(round, round->backing_dir, &round->listing.entries[i]);
    listing_free(&round->listing);
    return result;
}

int backing_dir_each(struct backing_dir *backing_dir, const char *path, struct job *job,
                     int (*visit)(void *context, const struct walk_entry *entry), void *context)
{
    return run_round(&(struct round){backing_dir, path, job, visit, .context = context});
}

static int visit_in_parallel(void *context, size_t index, unsigned worker)
{
    struct round *round = context;
    return visit_entry(round, &round->folders[worker], &round->listing.entries[index]);
}

int backing_dir_each_in_parallel(struct backing_dir *backing_dir, const char *path, struct job *job,
                                 int (*visit)(void *context, const struct walk_entry *entry),
                                 void *context)
{
    struct round round = {backing_dir, path, job, visit, .context = context};
    int result = listing_read(backing_dir->fd, !backing_dir->store, &round.listing);
    if (result < 0)
        return result;
    int pack = backing_dir->store ? backing_dir_open_pack(backing_dir) : -ENOENT;
    if (pack >= 0)
        close(pack);
    for (unsigned i = 0; i < parallel_workers(); i++)
        round.folders[i] =
            (struct backing_dir){backing_dir->store, backing_dir->fd,
                                 backing_dir->pack ? pack_hold(backing_dir->pack) : NULL};
    result = parallel_for(round.listing.count, visit_in_parallel, &round);
    for (unsigned i = 0; i < parallel_workers(); i++)
        if (round.folders[i].pack)
            pack_release(round.folders[i].pack);
    listing_free(&round.listing);
    return result;
}

struct scan {
    const struct root *root;
    const struct scanner *scanner;
    struct job *job;
    struct sink directories;
    struct sink interests; /* a byte for each */
    struct directory current;
    bool here;
};

static int enqueue(struct scan *scan, const char *path, const struct stat *status)
{
    const struct scanner *scanner = scan->scanner;
    uint8_t interest = INTEREST_HERE;
    if (scanner->interest)
        interest = scanner->interest(scanner->context, scan->current.status.st_ino, status);
    if (interest == INTEREST_NONE)
        return 0;
    struct directory directory = {.path = strdup(path), .status = *status};
    if (!directory.path || list_add(&scan->interests, &interest, 1) < 0 ||
        list_add(&scan->directories, &directory, sizeof directory) < 0) {
        free(directory.path);
        return -ENOMEM;
    }
    return 0; /* NOLINT(clang-analyzer-unix.Malloc): the list owns the path */
}

static int scan_entry(void *context, const struct walk_entry *entry)
{
    struct scan *scan = context;
    job_advance(scan->job, 1);
    if (S_ISDIR(entry->status.st_mode))
        return enqueue(scan, entry->path, &entry->status);
    if (!scan->here)
        return 0;
    scan->current.entries++;
    scan->current.weight += ENTRY_WEIGHT;
    return scan->scanner->visit(scan->scanner->context, &scan->current, entry);
}

static int scan_directory(struct scan *scan)
{
    struct backing_dir backing_dir;
    int result = root_open(scan->root, scan->current.path, &backing_dir);
    if (result < 0)
        return result;
    result = run_round(&(struct round){&backing_dir, scan->current.path, scan->job, scan_entry,
                                       scan, .directories_only = !scan->here});
    if (result == 0 && scan->here && scan->scanner->leave)
        result = scan->scanner->leave(scan->scanner->context, &scan->current, &backing_dir);
    backing_dir_close(&backing_dir);
    return result;
}

int tree_scan(const struct root *root, const struct scanner *scanner, struct job *job,
              struct tree *out)
{
    struct scan scan = {.root = root, .scanner = scanner, .job = job};
    struct stat status;
    int result = status_of(fstat(root->store ? root->store->root_fd : root->fd, &status));
    if (result == 0 && root->store)
        store_show_root_mode(root->store, &status);
    if (result == 0)
        result = enqueue(&scan, "", &status);
    for (size_t i = 0; i < LIST_COUNT(scan.directories, struct directory) && result == 0; i++) {
        scan.current = LIST_ITEMS(scan.directories, struct directory)[i];
        scan.here = scan.interests.data[i] == INTEREST_HERE;
        result = scan_directory(&scan);
        scan.current.failed = result < 0;
        LIST_ITEMS(scan.directories, struct directory)[i] = scan.current;
        result = result == -ENOENT ? 0 : job_survive(job, scan.current.path, result);
    }
    sink_free(&scan.interests);
    *out = (struct tree){LIST_ITEMS(scan.directories, struct directory),
                         LIST_COUNT(scan.directories, struct directory)};
    return result;
}

void tree_free(struct tree *tree)
{
    for (size_t i = 0; i < tree->count; i++)
        free(tree->directories[i].path);
    free(tree->directories);
    *tree = (struct tree){0};
}

struct work {
    struct tree *tree;
    struct job *job;
    directory_step step;
    void *context;
    bool heavy;
};

static int work_on(void *context, size_t index, unsigned worker)
{
    (void)worker;
    const struct work *work = context;
    struct directory *directory = &work->tree->directories[index];
    if (directory->failed || (directory->weight >= HEAVY_WEIGHT) != work->heavy)
        return 0;
    int result = job_status(work->job);
    if (result == 0)
        result = work->step(work->context, directory);
    directory->failed = result < 0;
    return job_survive(work->job, directory->path, result);
}

int tree_work(struct tree *tree, struct job *job, directory_step step, void *context)
{
    struct work work = {tree, job, step, context, true};
    int result = 0;
    for (size_t i = 0; i < tree->count && result == 0; i++)
        result = work_on(&work, i, 0);
    work.heavy = false;
    return result < 0 ? result : parallel_for(tree->count, work_on, &work);
}
