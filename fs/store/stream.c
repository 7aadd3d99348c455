#include "fs/store/stream.h"

#include <errno.h>

#include "fs/store/shelf.h"
#include "fs/store/storage.h"

uint64_t stream_version(const struct stream *stream)
{
    const struct slot *slot = &stream->slot;
    const uint64_t facts[] = {
        stream->form,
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

/* The mark comes first: truncating may zero the rest of the block before the length changes. */
int stream_make_stub(int fd)
{
    uint8_t first = 0, mark = STUB_MARK;
    ssize_t got = storage->read(fd, (struct buffer){&first, 1}, 0);
    int error = (int)MIN(got, 0);
    if (!error && first != 0)
        error = storage->write(fd, bytes_of(&mark, 1), 0);
    if (error)
        return error;
    /* A mark on a longer file is damage once the store has settled. */
    error = storage->truncate(fd, STUB_LENGTH);
    if (error && first != 0)
        storage->write(fd, bytes_of(&first, 1), 0);
    return error;
}

int stream_make_empty(int fd)
{
    int error = storage->truncate(fd, 0);
    return error ? error : storage->truncate(fd, EMPTY_LENGTH);
}

/* What looks like damage is none if the writer has moved on since the stream was opened. */
static int64_t explain(const struct stream *stream, int64_t result)
{
    return result == -EBADMSG && !stream_is_current(stream) ? -ESTALE : result;
}

int64_t stream_extent(struct stream *stream, uint64_t index, struct extent *out)
{
    return explain(stream, table_find(&stream->table, index, out));
}

int stream_each_extent(struct stream *stream,
                       int (*visit)(void *context, const struct extent *extent), void *context)
{
    for (uint64_t index = 0; index < stream->table.blocks;) {
        struct extent extent;
        int64_t run = stream_extent(stream, index, &extent);
        int result = run < 0 ? (int)run : visit(context, &extent);
        if (result)
            return result;
        index += (uint64_t)run;
    }
    return 0;
}

int stream_payload(struct stream *stream, const struct extent *extent, struct sink *room)
{
    room->size = 0;
    if (extent->length == 0)
        return 0;
    if (stream->form == FORM_STUB)
        sink_put(room, stream->member.data, stream->member.size);
    int error = stream->form == FORM_STUB
                    ? sink_status(room)
                    : storage_read_exactly(stream->fd, extent->offset, extent->length, room);
    if (!error && checksum(sink_bytes(room)) != extent->checksum)
        error = -EBADMSG;
    return (int)explain(stream, error);
}

static int expand_grammar(struct store *store, const struct extent *extent, uint64_t index,
                          struct buffer text)
{
    const struct grammar *grammar;
    int error = shelf_grammar(store, extent->book, &grammar);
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
    int error = extent->book ? shelf_codebook(store, extent->book, &out->book) : 0;
    if (!error)
        error = block_inflate(out, room);
    if (!error && out->kind == BLOCK_RAW && out->stream.size != text_size)
        error = -EBADMSG;
    return error;
}

int stream_decode(struct stream *stream, const struct extent *extent, uint64_t index,
                  struct buffer text)
{
    struct sink payload = {0}, room = {0};
    struct block block;
    int error = stream_payload(stream, extent, &payload);
    shelf_enter(stream->store);
    if (!error && extent->kind == EXTENT_GRAMMAR) {
        error = expand_grammar(stream->store, extent, index, text);
    } else if (!error) {
        error = extent_block(stream->store, extent, sink_bytes(&payload), index,
                             (uint32_t)text.size, &room, &block);
        if (!error)
            error = block_decode(&block, text.data);
    }
    shelf_leave(stream->store);
    sink_free(&payload);
    sink_free(&room);
    return (int)explain(stream, error);
}

int stream_read_block(struct stream *stream, uint64_t size, uint64_t offset, struct buffer out)
{
    uint64_t index = offset / BLOCK_TEXT_SIZE;
    struct extent extent;
    int64_t run = stream_extent(stream, index, &extent);
    if (run < 0)
        return (int)run;
    size_t text_size = block_text_size(size, index);
    if (extent.kind == EXTENT_HOLE || out.size == text_size)
        return stream_decode(stream, &extent, index, out);
    struct sink whole = {0};
    if (!sink_reserve(&whole, text_size))
        return -ENOMEM;
    int error = stream_decode(stream, &extent, index, (struct buffer){whole.data, text_size});
    if (!error)
        memcpy(out.data, whole.data + offset % BLOCK_TEXT_SIZE, out.size);
    sink_free(&whole);
    return error;
}

ssize_t stream_read(struct stream *stream, uint64_t offset, struct buffer out)
{
    uint64_t size = stream->slot.size;
    size_t total = offset < size ? MIN(out.size, size - offset) : 0;
    for (size_t done = 0, step; done < total; done += step) {
        step = block_part(offset + done, total - done);
        int error =
            stream_read_block(stream, size, offset + done, (struct buffer){out.data + done, step});
        if (error)
            return error;
    }
    return (ssize_t)total;
}
