#include "fs/bulk/copy/export.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/bulk/copy/attributes.h"
#include "fs/bulk/links.h"
#include "fs/bulk/text.h"
#include "fs/store/disk/storage.h"

/* A directory's mark: its target is new, and takes its attributes. */
#define MARK_MADE 1

struct exporter {
    struct root source, target;
    struct job *job;
    struct links links;
    struct copier copier;
    uint64_t entries;
};

/* A directory being copied. */
struct delivery {
    struct exporter *exporter;
    struct backing_dir source, target;
};

struct run {
    struct text *text;
    struct job *job;
    int target;
    uint64_t first;
};

static int write_block(void *context, size_t number, unsigned worker)
{
    (void)worker;
    const struct run *run = context;
    uint64_t index = run->first + number;
    size_t size = block_text_size(run->text->size, index);
    uint8_t *data = malloc(size + PADDING);
    int result = data ? job_status(run->job) : -ENOMEM;
    if (result == 0)
        result = text_read(run->text, index * BLOCK_TEXT_SIZE, (struct buffer){data, size});
    if (result == 0)
        result = storage_posix.write(run->target, bytes_of(data, size), index * BLOCK_TEXT_SIZE);
    free(data);
    return result;
}

static int write_text(struct text *text, struct job *job, int target)
{
    struct run run = {text, job, target, 0};
    int64_t count;
    while ((count = text_next_run(text, &run.first)) > 0) {
        int result = parallel_for((size_t)count, write_block, &run);
        if (result < 0)
            return result;
        run.first += (uint64_t)count;
        if (run.first == blocks_in(text->size))
            return 0;
    }
    return count < 0 ? (int)count : storage_posix.truncate(target, text->size);
}

static int export_state(struct delivery *delivery, const struct walk_entry *entry, const char *name)
{
    struct exporter *exporter = delivery->exporter;
    struct text text;
    int result = text_open(entry->backing_dir, entry->stored, &text);
    if (result < 0)
        return result;
    int target = openat(delivery->target.fd, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
                        S_IRUSR | S_IWUSR);
    result = target < 0 ? status_of(target) : write_text(&text, exporter->job, target);
    if (result == 0) {
        slot_stat(&text.stored_file.slot, &text.status);
        result = attributes_copy(&exporter->copier, entry->path, (struct inode_at){text.fd, NULL},
                                 (struct inode_at){target, NULL}, &text.status);
    }
    if (target >= 0 && close(target) < 0 && result == 0)
        result = status_of(-1);
    if (target >= 0 && result < 0)
        unlinkat(delivery->target.fd, name, 0);
    text_close(&text);
    return result;
}

static int export_file(struct delivery *delivery, const struct walk_entry *entry, const char *name)
{
    int result = -ESTALE;
    for (int tries = 0; tries < STALE_TRIES && result == -ESTALE; tries++)
        result = export_state(delivery, entry, name);
    return result;
}

static int export_special(struct delivery *delivery, const struct walk_entry *entry,
                          const char *name)
{
    char target[PATH_MAX] = "";
    const struct stat *status = &entry->status;
    if (S_ISLNK(status->st_mode) &&
        readlinkat(entry->backing_dir->fd, entry->stored, target, sizeof target - 1) < 0)
        return status_of(-1);
    mode_t mode = (status->st_mode & S_IFMT) | S_IRUSR | S_IWUSR;
    int result = storage_posix.make(delivery->target.fd, name, mode, status->st_rdev,
                                    S_ISLNK(mode) ? target : NULL);
    if (result < 0)
        return result;
    return attributes_copy(&delivery->exporter->copier, entry->path,
                           (struct inode_at){entry->backing_dir->fd, entry->stored},
                           (struct inode_at){delivery->target.fd, name}, status);
}

static int export_entry(void *context, const struct walk_entry *entry)
{
    struct delivery *delivery = context;
    struct exporter *exporter = delivery->exporter;
    if (S_ISDIR(entry->status.st_mode))
        return 0;
    job_advance(exporter->job, 1);
    int result = links_claim(&exporter->links, &entry->status, entry->path);
    if (result <= 0)
        return result;
    const char *slash = strrchr(entry->path, '/'), *name = slash ? slash + 1 : entry->path;
    result = S_ISREG(entry->status.st_mode) ? export_file(delivery, entry, name)
                                            : export_special(delivery, entry, name);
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
    int result = root_open_parent(&exporter->target, first, &from, &from_name);
    if (result < 0)
        return result;
    result = root_open_parent(&exporter->target, later, &to, &to_name);
    if (result == 0) {
        result = status_of(linkat(from.fd, from_name.text, to.fd, to_name.text, 0));
        backing_dir_close(&to);
    }
    backing_dir_close(&from);
    return result;
}

static int make_directory(struct exporter *exporter, struct directory *directory)
{
    struct backing_dir parent;
    struct name name;
    if (!*directory->path) {
        struct listing listing;
        int result = listing_read(exporter->target.fd, true, &listing);
        if (result < 0)
            return result;
        struct stat status;
        bool ours = fstat(exporter->target.fd, &status) == 0 &&
                    (geteuid() == 0 || status.st_uid == geteuid());
        directory->marks = listing.count == 0 && ours ? MARK_MADE : 0;
        listing_free(&listing);
        return 0;
    }
    int result = root_open_parent(&exporter->target, directory->path, &parent, &name);
    if (result < 0)
        return result;
    result = status_of(mkdirat(parent.fd, name.text, S_IRWXU));
    directory->marks = result == 0 ? MARK_MADE : 0;
    backing_dir_close(&parent);
    return result == -EEXIST ? 0 : result;
}

static int deliver(struct exporter *exporter, const struct directory *directory, bool attributes)
{
    struct delivery delivery = {.exporter = exporter};
    int result = root_open(&exporter->target, directory->path, &delivery.target);
    if (result < 0)
        return result;
    result = root_open(&exporter->source, directory->path, &delivery.source);
    if (result == 0) {
        if (attributes)
            result = attributes_copy(
                &exporter->copier, directory->path, (struct inode_at){delivery.source.fd, NULL},
                (struct inode_at){delivery.target.fd, NULL}, &directory->status);
        else
            result = backing_dir_each_in_parallel(&delivery.source, directory->path, exporter->job,
                                                  export_entry, &delivery);
        backing_dir_close(&delivery.source);
    }
    backing_dir_close(&delivery.target);
    return result;
}

static int fill_directory(void *exporter, struct directory *directory)
{
    return deliver(exporter, directory, false);
}

static int weigh_entry(void *context, struct directory *directory, const struct walk_entry *entry)
{
    struct exporter *exporter = context;
    exporter->entries++;
    directory->weight += (uint64_t)entry->status.st_size;
    return 0;
}

static int copy_tree(struct exporter *exporter, struct tree *tree)
{
    struct job *job = exporter->job;
    int result = 0;
    job_stage(job, "unpacking", exporter->entries);
    for (size_t i = 0; i < tree->count && result == 0; i++) {
        struct directory *directory = &tree->directories[i];
        int made = directory->failed ? 0 : make_directory(exporter, directory);
        directory->failed |= made < 0;
        result = job_survive(job, directory->path, made);
    }
    if (result == 0)
        result = tree_work(tree, job, fill_directory, exporter);
    if (result == 0)
        result = links_each(&exporter->links, job, export_link, exporter);
    for (size_t i = tree->count; i-- > 0;) {
        const struct directory *directory = &tree->directories[i];
        int finished = directory->marks & MARK_MADE ? deliver(exporter, directory, true) : 0;
        if (finished < 0 && !directory->failed)
            job_problem(job, directory->path, finished);
    }
    return result;
}

int export_tree(struct store *store, int target, struct job *job)
{
    struct exporter exporter = {.source = {store, -1},
                                .target = {NULL, target},
                                .job = job,
                                .links = LINKS_INITIALIZER,
                                .copier = {.job = job, .target = &storage_posix}};
    struct scanner scanner = {.context = &exporter, .visit = weigh_entry};
    struct tree tree;
    job_stage(job, "listing", 0);
    int result = tree_scan(&exporter.source, &scanner, job, &tree);
    if (result == 0)
        result = copy_tree(&exporter, &tree);
    links_clear(&exporter.links);
    tree_free(&tree);
    return result;
}
