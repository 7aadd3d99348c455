#include "fs/store/write/transaction.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"

/* With this many blocks dirty in all files together (64 MiB), each file keeps only a few. */
#define DIRTY_BLOCKS_IN_ALL 1024
#define DIRTY_BLOCKS_MIN 3

static atomic_size_t dirty_in_all;

void transaction_begin(struct transaction *transaction)
{
    const struct stored_file *stored_file = &transaction->stored_file;
    transaction->size = stored_file->slot.size;
    transaction->mtime = stored_file->slot.mtime;
    transaction->ctime = stored_file->slot.ctime;
    transaction->identity = stored_file->slot.identity;
    transaction->quiet_until = stored_file->slot.quiet_until;
    transaction->quiet_length = 0;
    transaction->renamed = transaction->recoded = false;
    transaction->committed_end = (uint64_t)stored_file->status.st_size;
    transaction->end = MAX(round_to_even(transaction->committed_end), HEADER_SIZE);
    transaction->changed = transaction->by_user = transaction->entered = false;
    transaction->dirty_count = 0;
}

void transaction_end(struct transaction *transaction)
{
    if (transaction->changed || transaction->entered)
        transaction_revert(transaction);
    transaction_show_rewrite(transaction);
    stored_file_close(&transaction->stored_file);
}

void transaction_drop_dirty(struct transaction *transaction, uint64_t first, uint64_t end)
{
    size_t kept = 0;
    for (size_t i = 0; i < transaction->dirty_count; i++) {
        if (transaction->dirty[i].index >= first && transaction->dirty[i].index < end)
            free(transaction->dirty[i].text);
        else
            transaction->dirty[kept++] = transaction->dirty[i];
    }
    dirty_in_all -= transaction->dirty_count - kept;
    transaction->dirty_count = kept;
}

int transaction_stat(const struct transaction *transaction, struct stat *status)
{
    if (transaction->stored_file.fd < 0) {
        *status = transaction->stored_file.status;
        return 0;
    }
    if (fstat(transaction->stored_file.fd, status) < 0)
        return error_of(-1);
    struct slot slot = {.size = transaction->size,
                        .mtime = transaction->mtime,
                        .ctime = transaction->ctime,
                        .quiet_until = transaction->quiet_until,
                        .live = transaction->stored_file.table.live,
                        .root = transaction->stored_file.slot.root};
    for (size_t i = 0; i < transaction->dirty_count; i++)
        slot.live += transaction->dirty[i].filled;
    slot_stat(&slot, status);
    if (transaction->by_user && time_compare(transaction->ctime, status->st_ctim) > 0)
        status->st_ctim = transaction->ctime;
    return 0;
}

static struct dirty_block *find_dirty(struct transaction *transaction, uint64_t index)
{
    for (size_t i = transaction->dirty_count; i-- > 0;)
        if (transaction->dirty[i].index == index)
            return &transaction->dirty[i];
    return NULL;
}

static void read_dirty(const struct dirty_block *block, size_t start, struct buffer out)
{
    size_t present = start < block->filled ? MIN(out.size, block->filled - start) : 0;
    memcpy(out.data, block->text + start, present);
    memset(out.data + present, 0, out.size - present);
}

struct range_read {
    struct transaction *transaction;
    uint64_t offset;
    struct buffer out;
};

static int read_part(void *context, size_t step, unsigned worker)
{
    (void)worker;
    const struct range_read *range = context;
    struct transaction *transaction = range->transaction;
    uint64_t index = range->offset / BLOCK_TEXT_SIZE + step;
    uint64_t at = MAX(range->offset, index * BLOCK_TEXT_SIZE);
    size_t done = at - range->offset;
    struct buffer part = {range->out.data + done, block_part(at, range->out.size - done)};
    const struct dirty_block *block = find_dirty(transaction, index);
    if (!block)
        return stored_file_read_block(&transaction->stored_file, transaction->size, at, part);
    read_dirty(block, at % BLOCK_TEXT_SIZE, part);
    return 0;
}

ssize_t transaction_read(struct transaction *transaction, uint64_t offset, struct buffer out)
{
    if (offset >= transaction->size || out.size == 0)
        return 0;
    struct range_read range = {
        transaction, offset, {out.data, MIN(out.size, transaction->size - offset)}};
    size_t parts = blocks_in(offset % BLOCK_TEXT_SIZE + range.out.size);
    int error = parallel_for(parts, read_part, &range);
    return error ? error : (ssize_t)range.out.size;
}

/* The first dirty block from this one on, or UINT64_MAX. */
static uint64_t next_dirty(const struct transaction *transaction, uint64_t index)
{
    uint64_t next = UINT64_MAX;
    for (size_t i = 0; i < transaction->dirty_count; i++)
        if (transaction->dirty[i].index >= index)
            next = MIN(next, transaction->dirty[i].index);
    return next;
}

int64_t transaction_seek(struct transaction *transaction, uint64_t offset, bool hole)
{
    if (offset >= transaction->size)
        return -ENXIO;
    for (uint64_t index = offset / BLOCK_TEXT_SIZE; index < blocks_in(transaction->size);) {
        struct extent extent = {.kind = EXTENT_RAW};
        uint64_t dirty = next_dirty(transaction, index);
        int64_t run =
            dirty == index ? 1 : stored_file_extent(&transaction->stored_file, index, &extent);
        if (run < 0)
            return run;
        if ((extent.kind == EXTENT_HOLE) == hole)
            return (int64_t)MAX(offset, index * BLOCK_TEXT_SIZE);
        index = MIN(index + (uint64_t)run, MAX(dirty, index + 1));
    }
    return hole ? (int64_t)transaction->size : -ENXIO;
}

/* A write may dirty two blocks: its own, and the old last one, which has to be filled out. */
static int make_room(struct transaction *transaction)
{
    size_t limit = dirty_in_all > DIRTY_BLOCKS_IN_ALL ? DIRTY_BLOCKS_MIN : DIRTY_BLOCKS_MAX;
    bool full = transaction->dirty_count + 2 > limit ||
                block_table_is_crowded(&transaction->stored_file.table);
    return full ? transaction_spill(transaction) : 0;
}

/* Brings a block into memory, with its present text unless all of that is to be overwritten. */
static int make_dirty(struct transaction *transaction, uint64_t index, bool keep,
                      struct dirty_block **out)
{
    if ((*out = find_dirty(transaction, index)))
        return 0;
    struct extent extent = {.kind = EXTENT_HOLE};
    int64_t run = index < blocks_in(transaction->size)
                      ? stored_file_extent(&transaction->stored_file, index, &extent)
                      : 0;
    struct dirty_block block = {index, 0, run < 0 ? NULL : malloc(BLOCK_TEXT_SIZE)};
    if (!block.text)
        return run < 0 ? (int)run : -ENOMEM;
    if (keep && extent.kind != EXTENT_HOLE) {
        block.filled = block_text_size(transaction->size, index);
        int error = stored_file_decode(&transaction->stored_file, &extent, index,
                                       (struct buffer){block.text, block.filled});
        if (error) {
            free(block.text);
            return error;
        }
    }
    assert(transaction->dirty_count < DIRTY_BLOCKS_MAX);
    *out = &transaction->dirty[transaction->dirty_count++];
    **out = block;
    dirty_in_all++;
    transaction->changed = true;
    return 0;
}

/* A stored block decodes to exactly its length, so one whose length changes is stored anew. */
static int resize(struct transaction *transaction, uint64_t size)
{
    uint64_t edge = MIN(size, transaction->size), index = edge / BLOCK_TEXT_SIZE;
    struct dirty_block *block = find_dirty(transaction, index);
    if (size == transaction->size)
        return 0;
    if (!block && edge % BLOCK_TEXT_SIZE != 0) {
        struct extent extent;
        int64_t run = stored_file_extent(&transaction->stored_file, index, &extent);
        int error = run < 0 || extent.kind == EXTENT_HOLE
                        ? (int)MIN(run, 0)
                        : make_dirty(transaction, index, true, &block);
        if (error)
            return error;
    }
    transaction->changed = true;
    int error = block_table_resize(&transaction->stored_file.table, blocks_in(size));
    if (error)
        return error;
    if (block)
        block->filled = MIN(block->filled, edge % BLOCK_TEXT_SIZE);
    transaction_drop_dirty(transaction, blocks_in(size), UINT64_MAX);
    transaction->size = size;
    return 0;
}

int transaction_resize(struct transaction *transaction, uint64_t size)
{
    assert(transaction->stored_file.form != FORM_MEMBER);
    /* Cutting on a block's edge needs no room, so it works on a full disk. */
    int error = MIN(size, transaction->size) % BLOCK_TEXT_SIZE != 0 ? make_room(transaction) : 0;
    return error ? error : resize(transaction, size);
}

/* Writes within one block; with no data, zeros. */
static int write_part(struct transaction *transaction, uint64_t offset, const uint8_t *data,
                      size_t size)
{
    uint64_t index = offset / BLOCK_TEXT_SIZE;
    size_t start = offset % BLOCK_TEXT_SIZE;
    bool keep = start > 0 || size < block_text_size(transaction->size, index);
    struct dirty_block *block = find_dirty(transaction, index);
    int error = block ? 0 : make_room(transaction);
    if (!error && index >= blocks_in(transaction->size))
        error = resize(transaction, offset + size);
    if (!error)
        error = make_dirty(transaction, index, keep, &block);
    if (error)
        return error;
    size_t zeros_from = MIN(block->filled, start);
    memset(block->text + zeros_from, 0, start - zeros_from + (data ? 0 : size));
    if (data)
        memcpy(block->text + start, data, size);
    block->filled = MAX(block->filled, start + size);
    transaction->size = MAX(transaction->size, offset + size);
    return 0;
}

ssize_t transaction_write(struct transaction *transaction, uint64_t offset, struct bytes data)
{
    assert(transaction->stored_file.form != FORM_MEMBER);
    for (size_t done = 0, step; done < data.size; done += step) {
        step = block_part(offset + done, data.size - done);
        int error = write_part(transaction, offset + done, data.data + done, step);
        if (error)
            return done > 0 ? (ssize_t)done : error;
    }
    return (ssize_t)data.size;
}

/* Returns how many blocks from this one on are holes now. */
static int64_t make_hole(struct transaction *transaction, uint64_t index)
{
    struct extent extent;
    int64_t run = stored_file_extent(&transaction->stored_file, index, &extent);
    if (run < 0 || extent.kind == EXTENT_HOLE)
        return run;
    transaction->changed = true;
    int error = block_table_set(&transaction->stored_file.table, index,
                                &(struct extent){.optimized = true});
    if (!error && block_table_is_crowded(&transaction->stored_file.table))
        error = transaction_spill(transaction);
    return error ? error : 1;
}

int transaction_zero(struct transaction *transaction, uint64_t offset, uint64_t length)
{
    assert(transaction->stored_file.form != FORM_MEMBER);
    uint64_t end = MIN(offset + length, transaction->size);
    if (offset >= end)
        return 0;
    uint64_t first = blocks_in(offset);
    uint64_t last = end == transaction->size ? blocks_in(end) : end / BLOCK_TEXT_SIZE;
    int error = 0;
    if (offset % BLOCK_TEXT_SIZE != 0)
        error = write_part(transaction, offset, NULL, block_part(offset, end - offset));
    if (!error && last >= first && last * BLOCK_TEXT_SIZE < end)
        error = write_part(transaction, last * BLOCK_TEXT_SIZE, NULL, end % BLOCK_TEXT_SIZE);
    if (error)
        return error;
    transaction_drop_dirty(transaction, first, last);
    int64_t run = 0;
    for (uint64_t index = first; index < last && run >= 0; index += (uint64_t)run)
        run = make_hole(transaction, index);
    return (int)MIN(run, 0);
}
