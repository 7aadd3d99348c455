/* Imports a directory into an empty one. Its small files are written once, as members, and never
 * have blocks of their own. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/bulk/copy/importer.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/write/gather.h"
#include "fs/store/write/pack_writer.h"

/* So many entries are encoded side by side, and then added in order. */
#define MEMBER_BATCH_SIZE 256

struct pending_member {
    struct member member; /* its name is NULL if the entry is not for the pack */
    struct encoded_block encoded;
};

struct member_batch {
    struct dir_import *transfer;
    const struct listing_entry *entries;
    struct pending_member *pending;
};

static bool is_small(struct importer *importer, const char *path, const struct stat *status)
{
    struct stat copy = import_status(status);
    struct slot slot = {.size = (uint64_t)status->st_size};
    if (near_duplicates_hold(&importer->plan.near_duplicates, path))
        slot.root.kind = EXTENT_GRAMMAR;
    return S_ISREG(copy.st_mode) && slot.size > 0 && gather_accepts(importer->store, &copy, &slot);
}

static int encode_small(const struct training_plan *plan, struct file_text *text,
                        struct encoded_block *out)
{
    uint8_t *data = malloc(text->size + PADDING);
    if (!data)
        return -ENOMEM;
    int error = file_text_read(text, 0, (struct buffer){data, text->size});
    if (error == 0)
        error = file_text_verify(text);
    if (error == 0)
        error = training_plan_encode(plan, bytes_of(data, text->size), true, out);
    free(data);
    return error;
}

/* Returns 1 if the file is now a pending member, and 0 if it is not small after all. */
static int make_member(struct importer *importer, const struct walk_entry *entry,
                       struct pending_member *out)
{
    struct file_text text;
    int error = file_text_open(entry->backing_dir, entry->stored, &text);
    if (error < 0)
        return error;
    out->encoded.payload.size = 0;
    bool small = is_small(importer, entry->path, &text.status);
    if (small && !near_duplicates_find(&importer->plan.near_duplicates, entry->path, text.version,
                                       &out->encoded.extent)) {
        small = text.size <= BLOCK_TEXT_SIZE;
        error = small ? encode_small(&importer->plan, &text, &out->encoded) : 0;
    }
    if (small && error == 0) {
        out->member = (struct member){.name = entry->stored,
                                      .size = text.size,
                                      .mtime = text.status.st_mtim,
                                      .extent = out->encoded.extent};
        job_advance(importer->job, text.size);
    }
    file_text_close(&text);
    return error < 0 ? error : small;
}

static int take_entry(void *context, size_t index, unsigned worker)
{
    (void)worker;
    struct member_batch *batch = context;
    struct dir_import *transfer = batch->transfer;
    struct importer *importer = transfer->importer;
    char *path = path_join(transfer->path, batch->entries[index].name);
    struct walk_entry entry = {&transfer->source, .stored = batch->entries[index].name};
    batch->pending[index].member.name = NULL;
    entry.path = path;
    int result = entry.path ? job_cancel_error(importer->job) : -ENOMEM;
    if (result == 0)
        result = error_of(
            fstatat(transfer->source.fd, entry.stored, &entry.status, AT_SYMLINK_NOFOLLOW));
    if (result == 0 && is_small(importer, entry.path, &entry.status))
        result = make_member(importer, &entry, &batch->pending[index]);
    if (result == 0)
        result = import_entry(transfer, &entry);
    result = job_survive(importer->job, entry.path, result);
    free(path);
    return result;
}

static int add_members(struct member_batch *batch, size_t count, struct pack_writer **writer)
{
    const struct backing_dir *target = &batch->transfer->target;
    int error = 0;
    for (size_t i = 0; i < count && error == 0; i++) {
        struct pending_member *pending = &batch->pending[i];
        if (pending->member.name && !*writer)
            error = pack_writer_new(target->store, target->fd, writer);
        if (pending->member.name && error == 0)
            error =
                pack_writer_add(*writer, &pending->member, sink_bytes(&pending->encoded.payload));
    }
    return error;
}

static int write_pack(struct dir_import *transfer, const struct listing *listing)
{
    size_t room = MIN(listing->count, MEMBER_BATCH_SIZE);
    struct member_batch batch = {transfer, .pending = calloc(room + 1, sizeof *batch.pending)};
    if (!batch.pending)
        return -ENOMEM;
    struct pack_writer *writer = NULL;
    int error = 0;
    for (size_t start = 0; start < listing->count && error == 0; start += room) {
        size_t count = MIN(room, listing->count - start);
        batch.entries = listing->entries + start;
        error = parallel_for(count, take_entry, &batch);
        if (error == 0)
            error = add_members(&batch, count, &writer);
    }
    if (writer && error == 0)
        error = pack_writer_finish(writer, false);
    if (writer)
        pack_writer_free(writer);
    for (size_t i = 0; i < room; i++)
        sink_free(&batch.pending[i].encoded.payload);
    free(batch.pending);
    return error;
}

int import_with_pack(struct dir_import *transfer)
{
    struct listing listing;
    int error = listing_read(transfer->source.fd, true, &listing);
    if (error < 0)
        return error;
    error = epoch_enter(transfer->target.store);
    if (error == 0) {
        error = write_pack(transfer, &listing);
        epoch_leave(transfer->target.store);
    }
    listing_free(&listing);
    return error;
}

/* The attributes are read only now, so that none need be kept for each of millions of files. */
static int make_stub(struct dir_import *transfer, const struct member *member, const char *path)
{
    struct importer *importer = transfer->importer;
    struct stat status;
    int source = storage_open(transfer->source.fd, member->name, O_RDONLY, &status);
    if (source < 0)
        return source == -EBADMSG ? -ESTALE : source;
    bool same = (uint64_t)status.st_size == member->size &&
                status.st_mtim.tv_sec == member->mtime.tv_sec &&
                status.st_mtim.tv_nsec == member->mtime.tv_nsec;
    int stub =
        same ? storage->create(transfer->target.fd, member->name, S_IRUSR | S_IWUSR) : -ESTALE;
    int error = stub < 0 ? stub : storage->truncate(stub, STUB_LENGTH);
    if (error == 0)
        error = attributes_copy(&importer->copier, path, (struct inode_at){source, NULL},
                                (struct inode_at){stub, NULL}, &status);
    close(source);
    if (stub >= 0)
        close(stub);
    if (stub >= 0 && error < 0)
        (void)storage->remove(transfer->target.fd, member->name, false);
    if (error == 0) {
        importer->totals->files++;
        importer->totals->bytes += member->size;
    }
    return error;
}

int import_stubs(struct dir_import *transfer)
{
    int fd = backing_dir_open_pack(&transfer->target);
    if (fd < 0)
        return fd == -ENOENT ? 0 : fd;
    close(fd);
    int error = epoch_enter(transfer->target.store);
    if (error < 0)
        return error;
    const struct pack *pack = transfer->target.pack;
    struct job *job = transfer->importer->job;
    for (size_t i = 0; i < pack->count && error == 0; i++) {
        char *path = path_join(transfer->path, pack->members[i].name);
        error = path ? job_cancel_error(job) : -ENOMEM;
        if (error == 0)
            error = job_survive(job, path, make_stub(transfer, &pack->members[i], path));
        free(path);
    }
    epoch_leave(transfer->target.store);
    return error;
}
