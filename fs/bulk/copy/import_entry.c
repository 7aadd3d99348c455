/* Imports one entry as a backing file of its own. If its name is taken, it is made whole and
 * durable under another, and renamed. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/bulk/batch.h"
#include "fs/bulk/copy/importer.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"

/* Where an entry is being made. */
struct new_entry {
    struct store *store;
    struct node *parent;
    const char *name;
    struct name first_name; /* `name`, unless that is taken */
    bool replaces;
};

static bool is_foreign(struct store *store, struct node *node, const struct stat *status)
{
    struct file *file;
    int error = S_ISREG(status->st_mode) ? file_open(store, node, O_RDONLY, &file) : -EINVAL;
    if (error == 0)
        (void)file_close(file);
    return error == -EMEDIUMTYPE;
}

/* Picks the name to make the entry under. A temporary name depends on the true one alone, so
 * what a crash left is cleared by the next try. */
static int choose_first_name(struct new_entry *new_entry, bool may_exist)
{
    struct node *node;
    struct stat status;
    int error = -ENOENT;
    if (may_exist)
        error = node_lookup(new_entry->store, new_entry->parent, new_entry->name, &node, &status);
    if (error == -ENOENT) {
        (void)snprintf(new_entry->first_name.text, sizeof new_entry->first_name, "%s",
                       new_entry->name);
        return 0;
    }
    if (error < 0)
        return error;
    bool foreign = is_foreign(new_entry->store, node, &status);
    node_release(new_entry->store, node, 1);
    if (foreign)
        return -EMEDIUMTYPE;
    new_entry->replaces = true;
    (void)snprintf(new_entry->first_name.text, sizeof new_entry->first_name,
                   ".incoming-densefs-%016" PRIx64, checksum(bytes_of_string(new_entry->name)));
    error = node_remove(new_entry->store, new_entry->parent, new_entry->first_name.text, false);
    return error == -ENOENT ? 0 : error;
}

/* Gives what was made its true name, or removes it if `error` is set. */
static int rename_or_remove(const struct new_entry *new_entry, int error)
{
    const char *made = new_entry->first_name.text;
    if (error == 0 && new_entry->replaces)
        error = node_rename(new_entry->store, new_entry->parent, made, new_entry->parent,
                            new_entry->name, 0);
    if (error < 0)
        (void)node_remove(new_entry->store, new_entry->parent, made, false);
    return error;
}

struct file_import {
    struct importer *importer;
    struct file_text text;
};

static int encode_source_block(void *context, struct batch_block *block)
{
    struct file_import *import = context;
    size_t size = block_text_size(import->text.size, block->index);
    uint8_t *data = malloc(size + PADDING);
    if (!data)
        return -ENOMEM;
    int error =
        file_text_read(&import->text, block->index * BLOCK_TEXT_SIZE, (struct buffer){data, size});
    if (error == 0)
        error = training_plan_encode(&import->importer->plan, bytes_of(data, size),
                                     block->index == 0, &block->encoded);
    free(data);
    job_advance(import->importer->job, size);
    return error < 0 ? error : block->encoded.extent.kind != EXTENT_HOLE;
}

static int put_blocks(struct file_import *import, struct file *file)
{
    struct batch batch = {file, import->importer->job, encode_source_block, .context = import};
    int error = 0;
    for (uint64_t index = 0; error == 0;) {
        int64_t count = file_text_next_run(&import->text, &index);
        if (count <= 0)
            return batch_end(&batch, (int)count);
        while (count-- > 0 && error == 0)
            error = batch_add(&batch, index++, NULL);
    }
    return batch_end(&batch, error);
}

static int put_contents(struct file_import *import, const char *path, struct file *file)
{
    struct extent grammar;
    int error = file_truncate(file, import->text.size);
    if (error < 0)
        return error;
    if (near_duplicates_find(&import->importer->plan.near_duplicates, path, import->text.version,
                             &grammar)) {
        job_advance(import->importer->job, import->text.size);
        return file_put_grammar(file, &grammar, NULL);
    }
    error = put_blocks(import, file);
    return error < 0 ? error : file_text_verify(&import->text);
}

static int copy_attributes(struct dir_import *transfer, const struct new_entry *new_entry,
                           const char *path, struct inode_at from, const struct stat *status)
{
    struct name stored;
    int error = name_to_stored(new_entry->first_name.text, &stored);
    if (error < 0)
        return error;
    return attributes_copy(&transfer->importer->copier, path, from,
                           (struct inode_at){transfer->target.fd, stored.text}, status);
}

static int write_file(struct dir_import *transfer, const struct new_entry *new_entry,
                      const char *path, struct file_import *import)
{
    const struct stat *source = &import->text.status;
    struct creation creation = {S_IFREG | S_IRUSR | S_IWUSR, 0, NULL, geteuid(), getegid()};
    struct node *node;
    struct file *file;
    struct stat status;
    int error = node_create(new_entry->store, new_entry->parent, new_entry->first_name.text,
                            &creation, &node, &status, &file);
    if (error < 0)
        return error;
    error = put_contents(import, path, file);
    if (error == 0)
        error = node_set_times(new_entry->store, node,
                               (struct timespec[]){{.tv_nsec = UTIME_OMIT}, source->st_mtim});
    if (error == 0)
        error = file_commit(file, new_entry->replaces);
    int closed = file_close(file);
    node_release(new_entry->store, node, 1);
    if (error == 0)
        error = closed;
    if (error == 0)
        error = copy_attributes(transfer, new_entry, path, (struct inode_at){import->text.fd, NULL},
                                source);
    return rename_or_remove(new_entry, error);
}

static int import_file(struct dir_import *transfer, const struct new_entry *new_entry,
                       const struct walk_entry *entry)
{
    struct file_import import = {.importer = transfer->importer};
    int error = file_text_open(entry->backing_dir, entry->stored, &import.text);
    if (error < 0)
        return error;
    error = import.text.size > FILE_SIZE_MAX
                ? -EFBIG
                : write_file(transfer, new_entry, entry->path, &import);
    if (error == 0) {
        transfer->importer->totals->files++;
        transfer->importer->totals->bytes += import.text.size;
    }
    file_text_close(&import.text);
    return error;
}

static int import_special(struct dir_import *transfer, const struct new_entry *new_entry,
                          const struct walk_entry *entry)
{
    char target[PATH_MAX] = "";
    const struct stat *source = &entry->status;
    struct creation creation = {(source->st_mode & S_IFMT) | S_IRUSR | S_IWUSR, source->st_rdev,
                                NULL, geteuid(), getegid()};
    if (S_ISLNK(source->st_mode)) {
        if (readlinkat(entry->backing_dir->fd, entry->stored, target, sizeof target - 1) < 0)
            return error_of(-1);
        creation.target = target;
    }
    struct node *node;
    struct stat status;
    int error = node_create(new_entry->store, new_entry->parent, new_entry->first_name.text,
                            &creation, &node, &status, NULL);
    if (error < 0)
        return error;
    node_release(new_entry->store, node, 1);
    struct inode_at from = {entry->backing_dir->fd, entry->stored};
    return rename_or_remove(new_entry,
                            copy_attributes(transfer, new_entry, entry->path, from, source));
}

int import_entry(void *context, const struct walk_entry *entry)
{
    struct dir_import *transfer = context;
    struct importer *importer = transfer->importer;
    if (S_ISDIR(entry->status.st_mode))
        return 0;
    int result = links_claim(&importer->links, &entry->status, entry->path);
    if (result <= 0)
        return result;
    struct new_entry new_entry = {importer->store, transfer->made->node, .name = entry->stored};
    result = choose_first_name(&new_entry, !transfer->made->is_new);
    if (result == 0)
        result = S_ISREG(entry->status.st_mode) ? import_file(transfer, &new_entry, entry)
                                                : import_special(transfer, &new_entry, entry);
    if (result < 0)
        links_disown(&importer->links, &entry->status);
    return result;
}

static int link_into(struct new_entry *new_entry, const char *first)
{
    struct node *node;
    int error = node_resolve(new_entry->store, first, &node);
    if (error < 0)
        return error;
    error = choose_first_name(new_entry, true);
    /* What it replaces must not go before the new contents are durable. */
    if (error == 0 && new_entry->replaces)
        error = store_checkpoint(new_entry->store);
    if (error == 0)
        error = node_link(new_entry->store, node, new_entry->parent, new_entry->first_name.text);
    node_release(new_entry->store, node, 1);
    return error < 0 ? error : rename_or_remove(new_entry, 0);
}

int import_link(void *importer, const char *first, const char *later)
{
    const char *slash = strrchr(later, '/');
    struct new_entry new_entry = {((struct importer *)importer)->store,
                                  .name = slash ? slash + 1 : later};
    char *directory = strndup(later, slash ? (size_t)(slash - later) : 0);
    int error = directory ? node_resolve(new_entry.store, directory, &new_entry.parent) : -ENOMEM;
    free(directory);
    if (error < 0)
        return error;
    error = link_into(&new_entry, first);
    node_release(new_entry.store, new_entry.parent, 1);
    return error;
}
