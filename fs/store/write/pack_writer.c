#include "fs/store/write/pack_writer.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/deflate.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/pack_format.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/write/location.h"

/* The index comes first, so that a truncated pack loses only its last members. Until it is known,
 * payloads wait in memory, and beyond this size in a scratch file. */
#define PAYLOADS_HELD_MAX ((size_t)8 << 20)
#define INDEX_DEFLATE_LEVEL 6

struct pack_writer {
    struct store *store;
    int dir;
    size_t count;
    struct member last;
    size_t last_name; /* where in `names` */
    struct sink names, fields, payloads;
    int scratch;
    uint64_t scratch_size;
};

int pack_writer_new(struct store *store, int dir, struct pack_writer **out)
{
    *out = malloc(sizeof **out);
    if (!*out)
        return -ENOMEM;
    **out = (struct pack_writer){.store = store, .dir = dir, .scratch = -1};
    return 0;
}

void pack_writer_free(struct pack_writer *writer)
{
    if (!writer)
        return;
    if (writer->scratch >= 0)
        close(writer->scratch);
    sink_free(&writer->names);
    sink_free(&writer->fields);
    sink_free(&writer->payloads);
    free(writer);
}

static void put_time(struct timespec time, struct timespec before, struct sink *out)
{
    uint64_t step = (uint64_t)time.tv_sec - (uint64_t)before.tv_sec;
    sink_put_varint(out, step << 1 ^ -(step >> 63));
    sink_put_int(out, (uint64_t)time.tv_nsec, 4);
}

static void put_member(const struct member *member, const struct member *last, struct sink *out)
{
    const struct extent *extent = &member->extent;
    unsigned flags =
        extent->kind | (extent->optimized ? MEMBER_OPTIMIZED : 0) |
        (extent->book == last->extent.book ? MEMBER_SAME_BOOK : 0) |
        (time_compare(member->mtime, last->mtime) == 0 ? MEMBER_SAME_MTIME : 0) |
        (time_compare(member->ctime, last->ctime) == 0 ? MEMBER_SAME_CTIME : 0) |
        (extent->evidence == last->extent.evidence && extent->evidence ? MEMBER_SAME_ENCODING : 0);
    sink_put_int(out, flags, 1);
    sink_put_varint(out, member->size);
    if (!(flags & MEMBER_SAME_BOOK))
        sink_put_int(out, extent->book, 8);
    if (!(flags & MEMBER_SAME_MTIME))
        put_time(member->mtime, last->mtime, out);
    if (!(flags & MEMBER_SAME_CTIME))
        put_time(member->ctime, last->ctime, out);
    if (!(flags & MEMBER_SAME_ENCODING)) {
        sink_put_int(out, MEMBER_EVIDENCE_FOLLOWS, 1);
        sink_put_int(out, extent->evidence, 8);
    }
    if (extent->kind == EXTENT_GRAMMAR) {
        sink_put_varint(out, extent->offset);
    } else if (extent->kind != EXTENT_HOLE) {
        sink_put_varint(out, extent->length);
        sink_put_int(out, extent->checksum, 8);
    }
}

static int spill_payloads(struct pack_writer *writer)
{
    if (writer->scratch < 0) {
        struct name name;
        writer->scratch = store_create_unfinished(writer->store, &name);
        if (writer->scratch < 0)
            return writer->scratch;
        storage->remove(writer->store->inner_fd, name.text, false);
    }
    int error =
        storage->write(writer->scratch, sink_bytes(&writer->payloads), writer->scratch_size);
    writer->scratch_size += writer->payloads.size;
    writer->payloads.size = 0;
    return error;
}

int pack_writer_add(struct pack_writer *writer, const struct member *member, struct bytes payload)
{
    const char *before = writer->count ? (const char *)writer->names.data + writer->last_name : "";
    uint64_t size_max = payload.size > 0 ? BLOCK_TEXT_SIZE : FILE_SIZE_MAX;
    if (strcmp(before, member->name) >= 0 || payload.size != member->extent.length ||
        payload.size > member->size || member->size > size_max ||
        member->extent.kind == EXTENT_BRANCH || !extent_is_valid(&member->extent))
        return -EINVAL;
    size_t name_at = writer->names.size;
    sink_put(&writer->names, member->name, strlen(member->name) + 1);
    put_member(member, &writer->last, &writer->fields);
    sink_put(&writer->payloads, payload.data, payload.size);
    if (writer->names.failed || writer->fields.failed || writer->payloads.failed)
        return -ENOMEM;
    if (writer->names.size + writer->fields.size > PACK_INDEX_SIZE_MAX / 2)
        return -EFBIG;
    writer->last = *member;
    writer->last_name = name_at;
    writer->count++;
    return writer->payloads.size > PAYLOADS_HELD_MAX ? spill_payloads(writer) : 0;
}

/* Makes the label followed by the deflated index. */
static int make_head(const struct pack_writer *writer, struct sink *head)
{
    struct sink index = {0}, deflated = {0};
    sink_put_varint(&index, writer->count);
    sink_put_varint(&index, writer->names.size);
    sink_put(&index, writer->names.data, writer->names.size);
    sink_put(&index, writer->fields.data, writer->fields.size);
    int error = sink_error(&index);
    if (!error)
        error = deflate_bytes(sink_bytes(&index), INDEX_DEFLATE_LEVEL, &deflated);
    pack_put_label(sink_bytes(&deflated), head);
    sink_put(head, deflated.data, deflated.size);
    sink_free(&index);
    sink_free(&deflated);
    return error ? error : sink_error(head);
}

static int write_pack(struct pack_writer *writer, int fd)
{
    struct sink head = {0}, chunk = {0};
    int error = make_head(writer, &head);
    if (!error)
        error = storage->write(fd, sink_bytes(&head), 0);
    for (uint64_t at = 0; !error && at < writer->scratch_size; at += chunk.size) {
        chunk.size = 0;
        size_t size = MIN(writer->scratch_size - at, PAYLOADS_HELD_MAX);
        error = storage_read_exactly(writer->scratch, at, size, &chunk);
        if (!error)
            error = storage->write(fd, sink_bytes(&chunk), head.size + at);
    }
    if (!error) {
        sink_put(&writer->payloads, head.data + PACK_LABEL_SIZE, head.size - PACK_LABEL_SIZE);
        sink_put(&writer->payloads, head.data, PACK_LABEL_SIZE);
        error = sink_error(&writer->payloads);
    }
    if (!error)
        error = storage->write(fd, sink_bytes(&writer->payloads), head.size + writer->scratch_size);
    sink_free(&head);
    sink_free(&chunk);
    return error;
}

/* Renames the new pack into place, or with no name removes the old. The user's directory keeps its
 * mtime, and the names lock keeps a change of theirs from coming in between. */
static int replace_pack(const struct pack_writer *writer, const char *unfinished)
{
    struct store *store = writer->store;
    struct stat before, after;
    names_lock(store, true);
    int error = error_of(fstat(writer->dir, &before));
    if (!error && unfinished)
        error = storage->rename(store->inner_fd, unfinished, writer->dir, PACK_NAME, 0);
    else if (!error)
        error = storage->remove(writer->dir, PACK_NAME, false);
    if (!error) {
        store_restore_mtime(store, writer->dir, &before, before.st_mtim);
        if (fstat(writer->dir, &after) == 0)
            node_mask_ctime(store, &before, &after);
        store_note_directory_change(store, before.st_ino);
    }
    names_unlock(store);
    return error == -ENOENT && !unfinished ? 0 : error;
}

static int install_pack(struct pack_writer *writer, bool durable)
{
    struct name name;
    int fd = store_create_unfinished(writer->store, &name);
    if (fd < 0)
        return fd;
    int error = write_pack(writer, fd);
    if (!error && durable)
        error = storage->sync(fd);
    close(fd);
    if (!error)
        error = replace_pack(writer, name.text);
    if (error)
        storage->remove(writer->store->inner_fd, name.text, false);
    return error || !durable ? error : storage->sync(writer->dir);
}

int pack_writer_finish(struct pack_writer *writer, bool durable)
{
    int error = epoch_enter(writer->store);
    if (error)
        return error;
    error = writer->count > 0 ? install_pack(writer, durable) : replace_pack(writer, NULL);
    epoch_leave(writer->store);
    return error;
}
