/* An export lists the store, makes all directories, fills them, makes the hard links, and sets
 * the attributes of directories last. */
#include "fs/bulk/copy/export.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/bulk/copy/attributes.h"
#include "fs/bulk/file_text.h"
#include "fs/bulk/foreign.h"
#include "fs/bulk/links.h"
#include "fs/store/disk/storage.h"

/* A directory's mark: its target is new, and takes its attributes. */
#define MARK_MADE 1

struct exporter {
    struct tree_root source, target;
    struct job *job;
    struct links links;
    struct attribute_copier copier;
    uint64_t entries;
};

/* A directory being copied. */
struct dir_export {
    struct exporter *exporter;
    struct backing_dir source, target;
};

struct block_run {
    struct file_text *text;
    struct job *job;
    int target;
    uint64_t first;
};

static int write_block(void *context, size_t number, unsigned worker)
{
    (void)worker;
    const struct block_run *run = context;
    uint64_t index = run->first + number;
    size_t size = block_text_size(run->text->size, index);
    uint8_t *data = malloc(size + PADDING);
    int error = data ? job_cancel_error(run->job) : -ENOMEM;
    if (error == 0)
        error = file_text_read(run->text, index * BLOCK_TEXT_SIZE, (struct buffer){data, size});
    if (error == 0)
        error = storage_posix.write(run->target, bytes_of(data, size), index * BLOCK_TEXT_SIZE);
    free(data);
    return error;
}

static int write_text(struct file_text *text, struct job *job, int target)
{
    struct block_run run = {text, job, target, 0};
    int64_t count;
    while ((count = file_text_next_run(text, &run.first)) > 0) {
        int error = parallel_for((size_t)count, write_block, &run);
        if (error < 0)
            return error;
        run.first += (uint64_t)count;
        if (run.first == blocks_in(text->size))
            return 0;
    }
    return count < 0 ? (int)count : storage_posix.truncate(target, text->size);
}

static int copy_attributes(struct attribute_copier *copier, const char *path,
                           const struct stored_file *from, int target)
{
    struct inode_at to = {target, NULL};
    struct entry_status shown;
    stored_file_stat(from, &shown);
    return from->fd < 0
               ? attributes_copy_member(copier, path, from->member->xattrs, to, &shown.status)
               : attributes_copy(copier, path, (struct inode_at){from->fd, NULL}, to,
                                 &shown.status);
}

static int try_export_file(struct dir_export *export, const struct walk_entry *entry,
                           const char *name)
{
    struct exporter *exporter = export->exporter;
    struct file_text text;
    int error = file_text_open(entry->backing_dir, entry->stored, &text);
    if (error < 0)
        return error;
    int target =
        openat(export->target.fd, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    error = target < 0 ? error_of(target) : write_text(&text, exporter->job, target);
    if (error == 0)
        error = copy_attributes(&exporter->copier, entry->path, &text.stored_file, target);
    if (target >= 0 && close(target) < 0 && error == 0)
        error = error_of(-1);
    if (target >= 0 && error < 0)
        unlinkat(export->target.fd, name, 0);
    file_text_close(&text);
    return error;
}

static int export_file(struct dir_export *export, const struct walk_entry *entry, const char *name)
{
    int error = -ESTALE;
    for (int tries = 0; tries < STALE_TRIES && error == -ESTALE; tries++)
        error = try_export_file(export, entry, name);
    return foreign_is_sync_tools(entry, error) ? 0 : error;
}

static int export_special(struct dir_export *export, const struct walk_entry *entry,
                          const char *name)
{
    char target[PATH_MAX] = "";
    const struct stat *status = &entry->status;
    if (S_ISLNK(status->st_mode) &&
        readlinkat(entry->backing_dir->fd, entry->stored, target, sizeof target - 1) < 0)
        return error_of(-1);
    mode_t mode = (status->st_mode & S_IFMT) | S_IRUSR | S_IWUSR;
    int error = storage_posix.make(export->target.fd, name, mode, status->st_rdev,
                                   S_ISLNK(mode) ? target : NULL);
    if (error < 0)
        return error;
    return attributes_copy(&export->exporter->copier, entry->path,
                           (struct inode_at){entry->backing_dir->fd, entry->stored},
                           (struct inode_at){export->target.fd, name}, status);
}

static int export_entry(void *context, const struct walk_entry *entry)
{
    struct dir_export *export = context;
    struct exporter *exporter = export->exporter;
    if (S_ISDIR(entry->status.st_mode))
        return 0;
    job_advance(exporter->job, 1);
    int result = links_claim(&exporter->links, &entry->status, entry->path);
    if (result <= 0)
        return result;
    const char *slash = strrchr(entry->path, '/'), *name = slash ? slash + 1 : entry->path;
    result = S_ISREG(entry->status.st_mode) ? export_file(export, entry, name)
                                            : export_special(export, entry, name);
    if (result < 0)
        links_disown(&exporter->links, &entry->status);
    /* The writer has removed it since it was listed. */
    return result == -ENOENT && entry->status.st_nlink == 1 ? 0 : result;
}

static int export_link(void *context, const char *first, const char *later)
{
    struct exporter *exporter = context;
    struct backing_dir from, to;
    struct name from_name, to_name;
    int error = root_open_parent(&exporter->target, first, &from, &from_name);
    if (error < 0)
        return error;
    error = root_open_parent(&exporter->target, later, &to, &to_name);
    if (error == 0) {
        error = error_of(linkat(from.fd, from_name.text, to.fd, to_name.text, 0));
        backing_dir_close(&to);
    }
    backing_dir_close(&from);
    return error;
}

static int make_directory(struct exporter *exporter, struct tree_dir *directory)
{
    struct backing_dir parent;
    struct name name;
    if (!*directory->path) {
        struct listing listing;
        int error = listing_read(exporter->target.fd, true, &listing);
        if (error < 0)
            return error;
        struct stat status;
        bool ours = fstat(exporter->target.fd, &status) == 0 &&
                    (geteuid() == 0 || status.st_uid == geteuid());
        directory->marks = listing.count == 0 && ours ? MARK_MADE : 0;
        listing_free(&listing);
        return 0;
    }
    int error = root_open_parent(&exporter->target, directory->path, &parent, &name);
    if (error < 0)
        return error;
    error = error_of(mkdirat(parent.fd, name.text, S_IRWXU));
    directory->marks = error == 0 ? MARK_MADE : 0;
    backing_dir_close(&parent);
    return error == -EEXIST ? 0 : error;
}

static int export_directory(struct exporter *exporter, const struct tree_dir *directory,
                            bool attributes)
{
    struct dir_export export = {.exporter = exporter};
    int error = root_open(&exporter->target, directory->path, &export.target);
    if (error < 0)
        return error;
    error = root_open(&exporter->source, directory->path, &export.source);
    if (error == 0) {
        if (attributes)
            error = attributes_copy(&exporter->copier, directory->path,
                                    (struct inode_at){export.source.fd, NULL},
                                    (struct inode_at){export.target.fd, NULL}, &directory->status);
        else
            error = backing_dir_each_in_parallel(&export.source, directory->path, exporter->job,
                                                 export_entry, &export);
        if (error == 0 && !directory->incomplete)
            error = backing_dir_report_packs(&export.source, directory->path, exporter->job);
        backing_dir_close(&export.source);
    }
    backing_dir_close(&export.target);
    return error;
}

static int fill_directory(void *exporter, struct tree_dir *directory)
{
    return export_directory(exporter, directory, false);
}

static int weigh_entry(void *context, struct tree_dir *directory, const struct walk_entry *entry)
{
    struct exporter *exporter = context;
    exporter->entries++;
    directory->weight += (uint64_t)entry->status.st_size;
    return 0;
}

static int copy_tree(struct exporter *exporter, struct dir_tree *tree)
{
    struct job *job = exporter->job;
    int error = 0;
    job_stage(job, "unpacking", exporter->entries);
    for (size_t i = 0; i < tree->count && error == 0; i++) {
        struct tree_dir *directory = &tree->directories[i];
        int made = directory->failed ? 0 : make_directory(exporter, directory);
        directory->failed |= made < 0;
        error = job_survive(job, directory->path, made);
    }
    if (error == 0)
        error = tree_work(tree, job, fill_directory, exporter);
    if (error == 0)
        error = links_each(&exporter->links, job, export_link, exporter);
    for (size_t i = tree->count; i-- > 0;) {
        const struct tree_dir *directory = &tree->directories[i];
        int finished =
            directory->marks & MARK_MADE ? export_directory(exporter, directory, true) : 0;
        if (finished < 0 && !directory->failed)
            job_problem(job, directory->path, finished);
    }
    return error;
}

int export_tree(struct store *store, int target, struct job *job)
{
    struct trail in_store = TRAIL_INITIALIZER, in_target = TRAIL_INITIALIZER;
    struct exporter exporter = {.source = {store, -1, &in_store},
                                .target = {NULL, target, &in_target},
                                .job = job,
                                .links = LINKS_INITIALIZER,
                                .copier = {.job = job, .target = &storage_posix}};
    struct tree_scanner scanner = {.context = &exporter, .visit = weigh_entry};
    struct dir_tree tree;
    job_stage(job, "listing", 0);
    int error = tree_scan(&exporter.source, &scanner, job, &tree);
    if (error == 0)
        error = copy_tree(&exporter, &tree);
    links_clear(&exporter.links);
    tree_free(&tree);
    trail_clear(&in_store);
    trail_clear(&in_target);
    return error;
}
