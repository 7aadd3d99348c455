/* A file's next state: its last committed one, and the changes since. Changed blocks wait in
 * memory as text, are encoded in batches, and are appended to the backing file, so nothing that a
 * committed state needs is ever overwritten. For fs/store alone; the caller holds the node's lock,
 * shared for transaction_read, transaction_seek and transaction_stat, and otherwise exclusive. */
#ifndef FS_STORE_WRITE_TRANSACTION_H
#define FS_STORE_WRITE_TRANSACTION_H

#include "fs/store/read/stored_file.h"

/* Enough blocks to keep several cores busy, and few enough that a close is quick. */
#define DIRTY_BLOCKS_MAX 32
#define CAPABILITY_SIZE_MAX 64

struct dirty_block {
    uint64_t index;
    size_t filled; /* the rest of the block is zeros, which are not in `text` yet */
    uint8_t *text;
};

struct transaction {
    struct stored_file stored_file; /* its slot is the committed state; its table is the draft's */
    uint64_t size;
    struct timespec mtime, ctime;
    uint64_t end;           /* where the next payload goes; even */
    uint64_t committed_end; /* the backing file's length at the last commit */
    bool changed;
    bool by_user; /* some of the changes are the user's, not upkeep's */
    bool entered; /* the epoch, which lasts from the first write to the commit */
    size_t dirty_count;
    struct dirty_block dirty[DIRTY_BLOCKS_MAX];
};

/* What a write to the backing file would take away from the user's file. */
struct privileges {
    ssize_t capability_size;
    uint8_t capability[CAPABILITY_SIZE_MAX];
};

/* draft.c: changes. */

/* Starts from draft->stream, which is open. */
void transaction_begin(struct transaction *transaction);
/* Gives up what is uncommitted, and closes the stream. */
void transaction_end(struct transaction *transaction);

int transaction_stat(const struct transaction *transaction, struct stat *status);
ssize_t transaction_read(struct transaction *transaction, uint64_t offset, struct buffer out);
int64_t transaction_seek(struct transaction *transaction, uint64_t offset, bool hole);

/* These need a draft that is not a stub's, and leave the times to the caller. */
ssize_t transaction_write(struct transaction *transaction, uint64_t offset, struct bytes data);
int transaction_resize(struct transaction *transaction, uint64_t size);
int transaction_zero(struct transaction *transaction, uint64_t offset, uint64_t length);

/* Forgets the waiting text of blocks [first, end). */
void transaction_drop_dirty(struct transaction *transaction, uint64_t first, uint64_t end);

/* commit.c: writes to the backing file. */

/* Brackets them. Refreshes stream.status. */
int transaction_begin_writing(struct transaction *transaction, struct privileges *saved);
void transaction_end_writing(struct transaction *transaction, const struct privileges *saved);

/* Within that bracket: appends the payloads of blocks, and enters them in the table. */
int transaction_append_blocks(struct transaction *transaction, const struct sealed *blocks,
                              const uint64_t *indexes, size_t count);

/* Encodes and appends the blocks that wait in memory. */
int transaction_spill(struct transaction *transaction);

int transaction_commit(struct transaction *transaction, bool durable);
bool transaction_is_durable(struct transaction *transaction);

/* Returns to the committed state. */
void transaction_revert(struct transaction *transaction);

/* Durably gives a stub its stream back. Does nothing to other files. */
int transaction_unstub(struct transaction *transaction);

/* compact.c: dead space. */

/* Whether it is worth a few syncs to drop the dead space, given that `tolerated` bytes are not. */
bool transaction_is_wasteful(const struct transaction *transaction, uint64_t tolerated);
int transaction_compact(struct transaction *transaction, const atomic_bool *cancel);

static inline uint64_t round_to_even(uint64_t length)
{
    return length + length % 2;
}

#endif
