/* Drops a loose file's dead space in place; there is no free list. The blocks that already lie end
 * to end after the header stay. The rest are to follow them, in the "zone", so whatever is in the
 * zone first moves to the end of the file. Each of the two steps ends in a sync, and writes only
 * where the last durable state has nothing.
 *
 *     at first    header A B | . C . | . D E          . is dead space; the zone is between the bars
 *     step 1      header A B | . . . | . D E C
 *     step 2      header A B | C D E |                and the rest is cut off */
#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "codec/base/list.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/transaction.h"

#define DISK_BLOCK 4096
#define MOVE_BATCH 16

struct moving_block {
    uint64_t index;
    struct extent extent;
};

struct compaction {
    struct transaction *transaction;
    const atomic_bool *cancel;
    uint64_t zone_start, zone_end;
    bool in_order;      /* every block so far belongs to the part that stays */
    uint64_t from, to;  /* what starts in this range is to move */
    struct sink moving; /* a list of struct moving_block */
};

static uint64_t disk_use(uint64_t length)
{
    return (length + DISK_BLOCK - 1) / DISK_BLOCK * DISK_BLOCK;
}

/* Compacting copies the whole file, so it waits until the file is 1.75 times its needed size. */
bool transaction_is_wasteful(const struct transaction *transaction, uint64_t tolerated)
{
    uint64_t now = disk_use(transaction->end),
             fresh = disk_use(HEADER_SIZE + transaction->stored_file.table.live);
    return transaction->stored_file.form == FORM_LOOSE && now > fresh + tolerated &&
           4 * now > 7 * fresh;
}

static int measure(void *context, uint64_t index, const struct extent *extent)
{
    struct compaction *compaction = context;
    uint64_t length = round_to_even(extent->length);
    (void)index;
    compaction->zone_end += length;
    if (extent->kind == EXTENT_BRANCH)
        return 0;
    compaction->in_order &= extent->offset == compaction->zone_start;
    if (compaction->in_order)
        compaction->zone_start += length;
    return 0;
}

static int collect(void *context, uint64_t index, const struct extent *extent)
{
    struct compaction *compaction = context;
    if (extent->offset < compaction->from || extent->offset >= compaction->to)
        return 0;
    compaction->transaction->changed = true;
    if (extent->kind == EXTENT_BRANCH)
        return 1;
    return LIST_ADD(compaction->moving, struct moving_block, index, *extent);
}

/* Payloads move unverified: a damaged one stays damaged, and no worse. */
static int move_blocks(struct compaction *compaction)
{
    const struct moving_block *moving = LIST_ITEMS(compaction->moving, struct moving_block);
    size_t count = LIST_COUNT(compaction->moving, struct moving_block), held = 0;
    struct encoded_block blocks[MOVE_BATCH] = {0};
    uint64_t indexes[MOVE_BATCH];
    int error = 0;
    for (size_t i = 0; i < count && !error; i++) {
        const struct extent *extent = &moving[i].extent;
        blocks[held].extent = *extent;
        blocks[held].payload.size = 0;
        indexes[held] = moving[i].index;
        error = storage_read_exactly(compaction->transaction->stored_file.fd, extent->offset,
                                     extent->length, &blocks[held++].payload);
        if (!error && (held == MOVE_BATCH || i + 1 == count)) {
            error = transaction_append_blocks(compaction->transaction, blocks, indexes, held);
            held = 0;
        }
        if (is_cancelled(compaction->cancel))
            error = -ECANCELED;
    }
    for (size_t i = 0; i < MOVE_BATCH; i++)
        sink_free(&blocks[i].payload);
    return error;
}

/* Moves all that starts in [from, to) to `destination` on, and commits durably. */
static int move(struct compaction *compaction, uint64_t from, uint64_t to, uint64_t destination)
{
    struct transaction *transaction = compaction->transaction;
    struct privileges saved;
    compaction->from = from;
    compaction->to = to;
    compaction->moving.size = 0;
    int error = block_table_each(&transaction->stored_file.table, collect, compaction);
    if (!error)
        error = transaction_begin_writing(transaction, &saved);
    if (error)
        return error;
    transaction->end = destination;
    error = move_blocks(compaction);
    transaction_end_writing(transaction, &saved);
    return error || (!transaction->changed && transaction_is_durable(transaction))
               ? error
               : transaction_commit(transaction, true);
}

int transaction_vacate_header(struct transaction *transaction)
{
    struct compaction compaction = {transaction, .to = HEADER_SIZE};
    int error = block_table_each(&transaction->stored_file.table, collect, &compaction);
    if (!error)
        error = move_blocks(&compaction);
    sink_free(&compaction.moving);
    return error;
}

static int trim(struct transaction *transaction)
{
    struct privileges saved;
    int error = transaction_begin_writing(transaction, &saved);
    if (error)
        return error;
    error = storage->truncate(transaction->stored_file.fd, transaction->end);
    if (!error)
        transaction->committed_end = transaction->end;
    transaction_end_writing(transaction, &saved);
    return error;
}

int transaction_compact(struct transaction *transaction, const atomic_bool *cancel)
{
    struct compaction compaction = {transaction, cancel, HEADER_SIZE, HEADER_SIZE,
                                    .in_order = true};
    /* The zone starts after today's header. */
    transaction->changed |= transaction->stored_file.form == FORM_LOOSE &&
                            transaction->stored_file.slot_size != SLOT_SIZE;
    int error = transaction_commit(transaction, false);
    if (error || transaction->stored_file.form != FORM_LOOSE)
        return error;
    error = block_table_each(&transaction->stored_file.table, measure, &compaction);
    if (error)
        return error;
    if (transaction->end <= compaction.zone_end)
        return transaction_is_durable(transaction) ? 0 : transaction_commit(transaction, true);

    error = move(&compaction, compaction.zone_start, compaction.zone_end, transaction->end);
    if (!error)
        error = move(&compaction, compaction.zone_start, UINT64_MAX, compaction.zone_start);
    if (!error)
        error = trim(transaction);
    if (error) {
        transaction_revert(transaction);
        transaction->end = round_to_even(transaction->committed_end);
    }
    sink_free(&compaction.moving);
    return error;
}
