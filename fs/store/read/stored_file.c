#include "fs/store/read/stored_file.h"

#include <errno.h>

#include "fs/store/disk/storage.h"
#include "fs/store/read/side_files.h"

uint64_t stored_file_version(const struct stored_file *stored_file)
{
    const struct slot *slot = &stored_file->slot;
    const uint64_t facts[] = {
        stored_file->form,
        slot->identity.version.stamps[0].time,
        slot->generation,
        slot->size,
        (uint64_t)slot->mtime.tv_sec,
        (uint64_t)slot->mtime.tv_nsec,
        slot->root.kind,
        slot->root.offset,
        slot->root.book,
        slot->root.checksum,
    };
    return checksum(bytes_of(facts, sizeof facts));
}

int stored_file_make_empty(int fd)
{
    int error = storage->truncate(fd, 0);
    return error ? error : storage->truncate(fd, EMPTY_LENGTH);
}

/* The writer keeps no codebook for a file that it has removed and only another process has open. */
static bool was_removed_by_writer(const struct stored_file *stored_file)
{
    struct stat status;
    if (stored_file->store->writable || stored_file->fd < 0)
        return false;
    return storage_refresh(stored_file->fd, "") == -ENOENT ||
           (fstat(stored_file->fd, &status) == 0 && status.st_nlink == 0);
}

/* What looks like damage is none if the writer has moved on since the file was opened. */
static int64_t explain(const struct stored_file *stored_file, int64_t result)
{
    if (result != -EBADMSG && result != -ENOLINK)
        return result;
    return !stored_file_is_current(stored_file) || was_removed_by_writer(stored_file) ? -ESTALE
                                                                                      : result;
}

int64_t stored_file_extent(struct stored_file *stored_file, uint64_t index, struct extent *out)
{
    return explain(stored_file, block_table_find(&stored_file->table, index, out));
}

int stored_file_each_extent(struct stored_file *stored_file,
                            int (*visit)(void *context, const struct extent *extent), void *context)
{
    for (uint64_t index = 0; index < stored_file->table.blocks;) {
        struct extent extent;
        int64_t run = stored_file_extent(stored_file, index, &extent);
        int result = run < 0 ? (int)run : visit(context, &extent);
        if (result)
            return result;
        index += (uint64_t)run;
    }
    return 0;
}

int stored_file_payload(struct stored_file *stored_file, const struct extent *extent,
                        struct sink *room)
{
    room->size = 0;
    if (extent->length == 0)
        return 0;
    if (stored_file->form == FORM_MEMBER)
        sink_put(room, stored_file->payload.data, stored_file->payload.size);
    int error = stored_file->form == FORM_MEMBER
                    ? sink_error(room)
                    : storage_read_exactly(stored_file->fd, extent->offset, extent->length, room);
    if (!error && checksum(sink_bytes(room)) != extent->checksum)
        error = -EBADMSG;
    return (int)explain(stored_file, error);
}

static int expand_grammar(struct store *store, const struct extent *extent, uint64_t index,
                          struct buffer text)
{
    const struct grammar *grammar;
    int error = side_files_grammar(store, extent->book, &grammar);
    if (error)
        return error;
    return grammar_read(grammar, (uint32_t)extent->offset, index * BLOCK_TEXT_SIZE, text);
}

int extent_block(struct store *store, const struct extent *extent, struct bytes payload,
                 uint64_t index, uint32_t text_size, struct sink *room, struct block *out)
{
    *out = (struct block){(enum block_kind)extent->kind, text_size, NULL, payload};
    if (extent->kind == EXTENT_GRAMMAR) {
        room->size = 0;
        if (!sink_reserve(room, text_size))
            return -ENOMEM;
        room->size = text_size;
        *out = (struct block){BLOCK_RAW, text_size, NULL, sink_bytes(room)};
        return expand_grammar(store, extent, index, (struct buffer){room->data, text_size});
    }
    int error = extent->book ? side_files_codebook(store, extent->book, &out->book) : 0;
    if (!error)
        error = block_inflate(out, room);
    if (!error && out->kind == BLOCK_RAW && out->stream.size != text_size)
        error = -EBADMSG;
    return error;
}

int stored_file_decode(struct stored_file *stored_file, const struct extent *extent, uint64_t index,
                       struct buffer text)
{
    struct sink payload = {0}, room = {0};
    struct block block;
    int error = stored_file_payload(stored_file, extent, &payload);
    side_files_enter(stored_file->store);
    if (!error && extent->kind == EXTENT_GRAMMAR) {
        error = expand_grammar(stored_file->store, extent, index, text);
    } else if (!error) {
        error = extent_block(stored_file->store, extent, sink_bytes(&payload), index,
                             (uint32_t)text.size, &room, &block);
        if (!error)
            error = block_decode(&block, text.data);
    }
    side_files_leave(stored_file->store);
    sink_free(&payload);
    sink_free(&room);
    return (int)explain(stored_file, error);
}

int stored_file_read_block(struct stored_file *stored_file, uint64_t size, uint64_t offset,
                           struct buffer out)
{
    uint64_t index = offset / BLOCK_TEXT_SIZE;
    struct extent extent;
    int64_t run = stored_file_extent(stored_file, index, &extent);
    if (run < 0)
        return (int)run;
    size_t text_size = block_text_size(size, index);
    if (extent.kind == EXTENT_HOLE || out.size == text_size)
        return stored_file_decode(stored_file, &extent, index, out);
    struct sink whole = {0};
    if (!sink_reserve(&whole, text_size))
        return -ENOMEM;
    int error =
        stored_file_decode(stored_file, &extent, index, (struct buffer){whole.data, text_size});
    if (!error)
        memcpy(out.data, whole.data + offset % BLOCK_TEXT_SIZE, out.size);
    sink_free(&whole);
    return error;
}

ssize_t stored_file_read(struct stored_file *stored_file, uint64_t offset, struct buffer out)
{
    uint64_t size = stored_file->slot.size;
    size_t total = offset < size ? MIN(out.size, size - offset) : 0;
    for (size_t done = 0, step; done < total; done += step) {
        step = block_part(offset + done, total - done);
        int error = stored_file_read_block(stored_file, size, offset + done,
                                           (struct buffer){out.data + done, step});
        if (error)
            return error;
    }
    return (ssize_t)total;
}
