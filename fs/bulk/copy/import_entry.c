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
struct arrival {
    struct store *store;
    struct node *parent;
    const char *name;
    struct name first_name; /* `name`, unless that is taken */
    bool replaces;
};

/* The other name depends on the true one alone, so what a crash left is cleared by the next try. */
static int prepare(struct arrival *arrival, bool may_exist)
{
    struct node *node;
    int result = -ENOENT;
    if (may_exist)
        result = node_lookup(arrival->store, arrival->parent, arrival->name, &node, NULL);
    if (result == -ENOENT) {
        (void)snprintf(arrival->first_name.text, sizeof arrival->first_name, "%s", arrival->name);
        return 0;
    }
    if (result < 0)
        return result;
    node_release(arrival->store, node, 1);
    arrival->replaces = true;
    (void)snprintf(arrival->first_name.text, sizeof arrival->first_name,
                   ".incoming-densefs-%016" PRIx64, checksum(bytes_of_string(arrival->name)));
    result = node_remove(arrival->store, arrival->parent, arrival->first_name.text, false);
    return result == -ENOENT ? 0 : result;
}

/* Gives what was made its true name, or removes it if `result` is an error. */
static int conclude(const struct arrival *arrival, int result)
{
    const char *made = arrival->first_name.text;
    if (result == 0 && arrival->replaces)
        result =
            node_rename(arrival->store, arrival->parent, made, arrival->parent, arrival->name, 0);
    if (result < 0)
        (void)node_remove(arrival->store, arrival->parent, made, false);
    return result;
}

struct filling {
    struct importer *importer;
    struct text text;
};

static int seal_source_block(void *context, struct batch_block *block)
{
    struct filling *filling = context;
    size_t size = block_text_size(filling->text.size, block->index);
    uint8_t *data = malloc(size + PADDING);
    if (!data)
        return -ENOMEM;
    int result =
        text_read(&filling->text, block->index * BLOCK_TEXT_SIZE, (struct buffer){data, size});
    if (result == 0)
        result = training_plan_seal(&filling->importer->training_plan, bytes_of(data, size),
                                    block->index == 0, &block->sealed);
    free(data);
    job_advance(filling->importer->job, size);
    return result < 0 ? result : block->sealed.extent.kind != EXTENT_HOLE;
}

static int put_blocks(struct filling *filling, struct file *file)
{
    struct batch batch = {file, filling->importer->job, seal_source_block, .context = filling};
    int result = 0;
    for (uint64_t index = 0; result == 0;) {
        int64_t count = text_next_run(&filling->text, &index);
        if (count <= 0)
            return batch_end(&batch, (int)count);
        while (count-- > 0 && result == 0)
            result = batch_add(&batch, index++, NULL);
    }
    return batch_end(&batch, result);
}

static int put_contents(struct filling *filling, const char *path, struct file *file)
{
    struct extent grammar;
    int result = file_truncate(file, filling->text.size);
    if (result < 0)
        return result;
    if (near_duplicates_find(&filling->importer->training_plan.near_duplicates, path,
                             filling->text.version, &grammar)) {
        job_advance(filling->importer->job, filling->text.size);
        return file_put_grammar(file, &grammar, NULL);
    }
    result = put_blocks(filling, file);
    return result < 0 ? result : text_verify(&filling->text);
}

static int copy_attributes(struct transfer *transfer, const struct arrival *arrival,
                           const char *path, struct inode_at from, const struct stat *status)
{
    struct name stored;
    int result = name_to_stored(arrival->first_name.text, &stored);
    if (result < 0)
        return result;
    return attributes_copy(&transfer->importer->copier, path, from,
                           (struct inode_at){transfer->target.fd, stored.text}, status);
}

static int write_file(struct transfer *transfer, const struct arrival *arrival, const char *path,
                      struct filling *filling)
{
    const struct stat *source = &filling->text.status;
    struct creation creation = {S_IFREG | S_IRUSR | S_IWUSR, 0, NULL, geteuid(), getegid()};
    struct node *node;
    struct file *file;
    struct stat status;
    int result = node_create(arrival->store, arrival->parent, arrival->first_name.text, &creation,
                             &node, &status, &file);
    if (result < 0)
        return result;
    result = put_contents(filling, path, file);
    if (result == 0)
        result = node_set_times(arrival->store, node,
                                (struct timespec[]){source->st_atim, source->st_mtim});
    if (result == 0)
        result = file_commit(file, arrival->replaces);
    int closed = file_close(file);
    node_release(arrival->store, node, 1);
    if (result == 0)
        result = closed;
    if (result == 0)
        result = copy_attributes(transfer, arrival, path, (struct inode_at){filling->text.fd, NULL},
                                 source);
    return conclude(arrival, result);
}

static int import_file(struct transfer *transfer, const struct arrival *arrival,
                       const struct walk_entry *entry)
{
    struct filling filling = {.importer = transfer->importer};
    int result = text_open(entry->backing_dir, entry->stored, &filling.text);
    if (result < 0)
        return result;
    result = filling.text.size > FILE_SIZE_MAX
                 ? -EFBIG
                 : write_file(transfer, arrival, entry->path, &filling);
    if (result == 0) {
        transfer->importer->totals->files++;
        transfer->importer->totals->bytes += filling.text.size;
    }
    text_close(&filling.text);
    return result;
}

static int import_special(struct transfer *transfer, const struct arrival *arrival,
                          const struct walk_entry *entry)
{
    char target[PATH_MAX] = "";
    const struct stat *source = &entry->status;
    struct creation creation = {(source->st_mode & S_IFMT) | S_IRUSR | S_IWUSR, source->st_rdev,
                                NULL, geteuid(), getegid()};
    if (S_ISLNK(source->st_mode)) {
        if (readlinkat(entry->backing_dir->fd, entry->stored, target, sizeof target - 1) < 0)
            return status_of(-1);
        creation.target = target;
    }
    struct node *node;
    struct stat status;
    int result = node_create(arrival->store, arrival->parent, arrival->first_name.text, &creation,
                             &node, &status, NULL);
    if (result < 0)
        return result;
    node_release(arrival->store, node, 1);
    struct inode_at from = {entry->backing_dir->fd, entry->stored};
    return conclude(arrival, copy_attributes(transfer, arrival, entry->path, from, source));
}

int import_entry(void *context, const struct walk_entry *entry)
{
    struct transfer *transfer = context;
    struct importer *importer = transfer->importer;
    if (S_ISDIR(entry->status.st_mode))
        return 0;
    int result = links_claim(&importer->links, &entry->status, entry->path);
    if (result <= 0)
        return result;
    struct arrival arrival = {importer->store, transfer->node, .name = entry->stored};
    result = prepare(&arrival, !transfer->is_new);
    if (result == 0)
        result = S_ISREG(entry->status.st_mode) ? import_file(transfer, &arrival, entry)
                                                : import_special(transfer, &arrival, entry);
    if (result < 0)
        links_disown(&importer->links, &entry->status);
    return result;
}

static int link_into(struct arrival *arrival, const char *first)
{
    struct node *node;
    int result = node_resolve(arrival->store, first, &node);
    if (result < 0)
        return result;
    result = prepare(arrival, true);
    /* What it replaces must not go before the new contents are durable. */
    if (result == 0 && arrival->replaces)
        result = store_checkpoint(arrival->store);
    if (result == 0)
        result = node_link(arrival->store, node, arrival->parent, arrival->first_name.text);
    node_release(arrival->store, node, 1);
    return result < 0 ? result : conclude(arrival, 0);
}

int import_link(void *importer, const char *first, const char *later)
{
    const char *slash = strrchr(later, '/');
    struct arrival arrival = {((struct importer *)importer)->store,
                              .name = slash ? slash + 1 : later};
    char *directory = strndup(later, slash ? (size_t)(slash - later) : 0);
    int result = directory ? node_resolve(arrival.store, directory, &arrival.parent) : -ENOMEM;
    free(directory);
    if (result < 0)
        return result;
    result = link_into(&arrival, first);
    node_release(arrival.store, arrival.parent, 1);
    return result;
}
