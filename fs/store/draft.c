#include "fs/store/draft.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/parallel.h"
#include "fs/store/storage.h"
#include "fs/store/times.h"

/* With this many blocks waiting in all files together (64 MiB), each file keeps only a few. */
#define DIRTY_BLOCKS_IN_ALL 1024
#define DIRTY_BLOCKS_MIN 3

static atomic_size_t dirty_in_all;

void draft_begin(struct draft *draft)
{
    const struct stream *stream = &draft->stream;
    draft->size = stream->slot.size;
    draft->mtime = stream->slot.mtime;
    draft->ctime = stream->slot.ctime;
    draft->committed_end = (uint64_t)stream->status.st_size;
    draft->end = MAX(round_to_even(draft->committed_end), HEADER_SIZE);
    draft->changed = draft->by_user = draft->entered = false;
    draft->dirty_count = 0;
}

void draft_end(struct draft *draft)
{
    if (draft->changed || draft->entered)
        draft_revert(draft);
    stream_close(&draft->stream);
}

void draft_drop_dirty(struct draft *draft, uint64_t first, uint64_t end)
{
    size_t kept = 0;
    for (size_t i = 0; i < draft->dirty_count; i++) {
        if (draft->dirty[i].index >= first && draft->dirty[i].index < end)
            free(draft->dirty[i].text);
        else
            draft->dirty[kept++] = draft->dirty[i];
    }
    dirty_in_all -= draft->dirty_count - kept;
    draft->dirty_count = kept;
}

int draft_stat(const struct draft *draft, struct stat *status)
{
    if (fstat(draft->stream.fd, status) < 0)
        return status_of(-1);
    struct slot slot = {.size = draft->size,
                        .mtime = draft->mtime,
                        .ctime = draft->ctime,
                        .live = draft->stream.table.live,
                        .root = draft->stream.slot.root};
    for (size_t i = 0; i < draft->dirty_count; i++)
        slot.live += draft->dirty[i].filled;
    slot_stat(&slot, status);
    if (draft->by_user && time_compare(draft->ctime, status->st_ctim) > 0)
        status->st_ctim = draft->ctime;
    return 0;
}

static struct dirty_block *find_dirty(struct draft *draft, uint64_t index)
{
    for (size_t i = draft->dirty_count; i-- > 0;)
        if (draft->dirty[i].index == index)
            return &draft->dirty[i];
    return NULL;
}

static void read_dirty(const struct dirty_block *block, size_t start, struct buffer out)
{
    size_t present = start < block->filled ? MIN(out.size, block->filled - start) : 0;
    memcpy(out.data, block->text + start, present);
    memset(out.data + present, 0, out.size - present);
}

struct reading {
    struct draft *draft;
    uint64_t offset;
    struct buffer out;
};

static int read_part(void *context, size_t step, unsigned worker)
{
    (void)worker;
    const struct reading *reading = context;
    struct draft *draft = reading->draft;
    uint64_t index = reading->offset / BLOCK_TEXT_SIZE + step;
    uint64_t at = MAX(reading->offset, index * BLOCK_TEXT_SIZE);
    size_t done = at - reading->offset;
    struct buffer part = {reading->out.data + done, block_part(at, reading->out.size - done)};
    const struct dirty_block *block = find_dirty(draft, index);
    if (!block)
        return stream_read_block(&draft->stream, draft->size, at, part);
    read_dirty(block, at % BLOCK_TEXT_SIZE, part);
    return 0;
}

ssize_t draft_read(struct draft *draft, uint64_t offset, struct buffer out)
{
    if (offset >= draft->size || out.size == 0)
        return 0;
    struct reading reading = {draft, offset, {out.data, MIN(out.size, draft->size - offset)}};
    size_t parts = blocks_in(offset % BLOCK_TEXT_SIZE + reading.out.size);
    int error = parallel_for(parts, read_part, &reading);
    return error ? error : (ssize_t)reading.out.size;
}

/* The first waiting block from this one on, or UINT64_MAX. */
static uint64_t next_dirty(const struct draft *draft, uint64_t index)
{
    uint64_t next = UINT64_MAX;
    for (size_t i = 0; i < draft->dirty_count; i++)
        if (draft->dirty[i].index >= index)
            next = MIN(next, draft->dirty[i].index);
    return next;
}

int64_t draft_seek(struct draft *draft, uint64_t offset, bool hole)
{
    if (offset >= draft->size)
        return -ENXIO;
    for (uint64_t index = offset / BLOCK_TEXT_SIZE; index < blocks_in(draft->size);) {
        struct extent extent = {.kind = EXTENT_RAW};
        uint64_t dirty = next_dirty(draft, index);
        int64_t run = dirty == index ? 1 : stream_extent(&draft->stream, index, &extent);
        if (run < 0)
            return run;
        if ((extent.kind == EXTENT_HOLE) == hole)
            return (int64_t)MAX(offset, index * BLOCK_TEXT_SIZE);
        index = MIN(index + (uint64_t)run, MAX(dirty, index + 1));
    }
    return hole ? (int64_t)draft->size : -ENXIO;
}

/* A write may dirty two blocks: its own, and the old last one, which has to be filled out. */
static int make_room(struct draft *draft)
{
    size_t limit = dirty_in_all > DIRTY_BLOCKS_IN_ALL ? DIRTY_BLOCKS_MIN : DIRTY_BLOCKS_MAX;
    bool full = draft->dirty_count + 2 > limit || table_is_crowded(&draft->stream.table);
    return full ? draft_spill(draft) : 0;
}

/* Brings a block into memory, with its present text unless all of that is to be overwritten. */
static int make_dirty(struct draft *draft, uint64_t index, bool keep, struct dirty_block **out)
{
    if ((*out = find_dirty(draft, index)))
        return 0;
    struct extent extent = {.kind = EXTENT_HOLE};
    int64_t run =
        index < blocks_in(draft->size) ? stream_extent(&draft->stream, index, &extent) : 0;
    struct dirty_block block = {index, 0, run < 0 ? NULL : malloc(BLOCK_TEXT_SIZE)};
    if (!block.text)
        return run < 0 ? (int)run : -ENOMEM;
    if (keep && extent.kind != EXTENT_HOLE) {
        block.filled = block_text_size(draft->size, index);
        int error = stream_decode(&draft->stream, &extent, index,
                                  (struct buffer){block.text, block.filled});
        if (error) {
            free(block.text);
            return error;
        }
    }
    *out = &draft->dirty[draft->dirty_count++];
    **out = block;
    dirty_in_all++;
    draft->changed = true;
    return 0;
}

/* A stored block decodes to exactly its length, so one whose length changes is stored anew. */
static int resize(struct draft *draft, uint64_t size)
{
    uint64_t edge = MIN(size, draft->size), index = edge / BLOCK_TEXT_SIZE;
    struct dirty_block *block = find_dirty(draft, index);
    if (size == draft->size)
        return 0;
    if (!block && edge % BLOCK_TEXT_SIZE != 0) {
        struct extent extent;
        int64_t run = stream_extent(&draft->stream, index, &extent);
        int error = run < 0 || extent.kind == EXTENT_HOLE ? (int)MIN(run, 0)
                                                          : make_dirty(draft, index, true, &block);
        if (error)
            return error;
    }
    draft->changed = true;
    int error = table_resize(&draft->stream.table, blocks_in(size));
    if (error)
        return error;
    if (block)
        block->filled = MIN(block->filled, edge % BLOCK_TEXT_SIZE);
    draft_drop_dirty(draft, blocks_in(size), UINT64_MAX);
    draft->size = size;
    return 0;
}

int draft_resize(struct draft *draft, uint64_t size)
{
    /* Cutting on a block's edge needs no room, so it works on a full disk. */
    int error = MIN(size, draft->size) % BLOCK_TEXT_SIZE != 0 ? make_room(draft) : 0;
    return error ? error : resize(draft, size);
}

/* Writes within one block; with no data, zeros. */
static int write_part(struct draft *draft, uint64_t offset, const uint8_t *data, size_t size)
{
    uint64_t index = offset / BLOCK_TEXT_SIZE;
    size_t start = offset % BLOCK_TEXT_SIZE;
    bool keep = start > 0 || size < block_text_size(draft->size, index);
    struct dirty_block *block = find_dirty(draft, index);
    int error = block ? 0 : make_room(draft);
    if (!error && index >= blocks_in(draft->size))
        error = resize(draft, offset + size);
    if (!error)
        error = make_dirty(draft, index, keep, &block);
    if (error)
        return error;
    size_t zeros_from = MIN(block->filled, start);
    memset(block->text + zeros_from, 0, start - zeros_from + (data ? 0 : size));
    if (data)
        memcpy(block->text + start, data, size);
    block->filled = MAX(block->filled, start + size);
    draft->size = MAX(draft->size, offset + size);
    return 0;
}

ssize_t draft_write(struct draft *draft, uint64_t offset, struct bytes data)
{
    for (size_t done = 0, step; done < data.size; done += step) {
        step = block_part(offset + done, data.size - done);
        int error = write_part(draft, offset + done, data.data + done, step);
        if (error)
            return done > 0 ? (ssize_t)done : error;
    }
    return (ssize_t)data.size;
}

/* Returns how many blocks from this one on are holes now. */
static int64_t make_hole(struct draft *draft, uint64_t index)
{
    struct extent extent;
    int64_t run = stream_extent(&draft->stream, index, &extent);
    if (run < 0 || extent.kind == EXTENT_HOLE)
        return run;
    draft->changed = true;
    int error = table_set(&draft->stream.table, index, &(struct extent){.settled = true});
    if (!error && table_is_crowded(&draft->stream.table))
        error = draft_spill(draft);
    return error ? error : 1;
}

int draft_zero(struct draft *draft, uint64_t offset, uint64_t length)
{
    uint64_t end = MIN(offset + length, draft->size);
    if (offset >= end)
        return 0;
    uint64_t first = blocks_in(offset);
    uint64_t last = end == draft->size ? blocks_in(end) : end / BLOCK_TEXT_SIZE;
    int error = 0;
    if (offset % BLOCK_TEXT_SIZE != 0)
        error = write_part(draft, offset, NULL, block_part(offset, end - offset));
    if (!error && last >= first && last * BLOCK_TEXT_SIZE < end)
        error = write_part(draft, last * BLOCK_TEXT_SIZE, NULL, end % BLOCK_TEXT_SIZE);
    if (error)
        return error;
    draft_drop_dirty(draft, first, last);
    int64_t run = 0;
    for (uint64_t index = first; index < last && run >= 0; index += (uint64_t)run)
        run = make_hole(draft, index);
    return (int)MIN(run, 0);
}
