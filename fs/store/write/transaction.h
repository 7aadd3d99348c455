/* A file's next state: its last committed one, and the changes since. A change goes three steps:
 *
 *   1. dirty      transaction_write keeps the text of changed blocks in memory
 *   2. spilled    when too many are dirty, they are encoded on all cores and appended to the
 *                 backing file, where no header points to them yet
 *   3. committed  transaction_commit spills the rest, appends the changed branches of the block
 *                 table, and writes a header slot
 *
 * Reads through the transaction see all three; other readers see only the last. Nothing that a
 * committed state needs is overwritten, so transaction_revert can always go back to it, and so can
 * a crash. Old blocks become dead space, which transaction_compact drops.
 *
 * Open `stored_file`, call transaction_begin, then change and commit as often as need be, and call
 * transaction_end. Changes need a descriptor that is open for writing. For fs/store alone. The
 * caller holds the node's lock: shared to read, seek and stat, and otherwise exclusive. */
#ifndef FS_STORE_WRITE_TRANSACTION_H
#define FS_STORE_WRITE_TRANSACTION_H

#include "fs/store/read/stored_file.h"

/* Enough blocks (2 MiB) to keep several cores busy, and few enough that a close is quick. */
#define DIRTY_BLOCKS_MAX 32
#define CAPABILITY_SIZE_MAX 64

struct dirty_block {
    uint64_t index;
    size_t filled; /* the rest of the block is zeros, which are not in `text` yet */
    uint8_t *text;
};

struct transaction {
    struct stored_file stored_file; /* its slot is the committed state; its table, the next */
    uint64_t size;
    struct timespec mtime, ctime;
    uint64_t end;             /* where the next payload goes; even */
    uint64_t committed_end;   /* the backing file's length at the last commit */
    bool changed;             /* there is something to commit */
    bool by_user;             /* some of the changes are the user's, not upkeep's */
    struct identity identity; /* for the next slot; a commit of the user's advances its version */
    bool renamed;             /* so does this, for a commit that is no edit */
    uint64_t quiet_until;     /* for the next slot */
    uint64_t quiet_length;    /* the backing file's, before upkeep began to rewrite it; or 0 */
    bool recoded;             /* upkeep has changed its blocks since then */
    bool entered; /* between epoch_enter and epoch_leave: from the first write to the commit */
    size_t dirty_count;
    struct dirty_block dirty[DIRTY_BLOCKS_MAX];
};

/* The kernel clears a file's capabilities and set-id bits on any write, even a recoding, so they
 * are put back afterwards. The bits are in stored_file.status, and so is the backing mtime, which a
 * write that is no edit puts back too. */
struct privileges {
    bool keeps_mtime;
    ssize_t capability_size;
    uint8_t capability[CAPABILITY_SIZE_MAX];
};

/* transaction.c: reads, and changes in memory. */

/* Starts from transaction->stored_file, which is open. */
void transaction_begin(struct transaction *transaction);
/* Gives up what is uncommitted, and closes the stored file. */
void transaction_end(struct transaction *transaction);

/* As fstat, pread, and lseek for a hole or for data, with the uncommitted changes. */
int transaction_stat(const struct transaction *transaction, struct stat *status);
ssize_t transaction_read(struct transaction *transaction, uint64_t offset, struct buffer out);
int64_t transaction_seek(struct transaction *transaction, uint64_t offset, bool hole);

/* These need a file that is not a member, and leave the times to the caller. A write returns how
 * much it took. */
ssize_t transaction_write(struct transaction *transaction, uint64_t offset, struct bytes data);
int transaction_resize(struct transaction *transaction, uint64_t size);
int transaction_zero(struct transaction *transaction, uint64_t offset, uint64_t length);

/* Forgets the dirty text of blocks [first, end). */
void transaction_drop_dirty(struct transaction *transaction, uint64_t first, uint64_t end);

/* commit.c: writes to the backing file. */

/* Every write to the backing file comes between these two, which enter and leave the epoch and keep
 * the file's privileges. The first refreshes stored_file.status. Only transaction_append_blocks
 * leaves this to its caller. */
int transaction_begin_writing(struct transaction *transaction, struct privileges *saved);
void transaction_end_writing(struct transaction *transaction, const struct privileges *saved);

/* Appends blocks that are encoded already, and enters them in the table at these indexes. */
int transaction_append_blocks(struct transaction *transaction, const struct encoded_block *blocks,
                              const uint64_t *indexes, size_t count);

/* Encodes and appends the dirty blocks. */
int transaction_spill(struct transaction *transaction);

/* Makes the changes the committed state, which survives a kill; if `durable`, also a power cut.
 * After a failure, the caller may try again or revert. */
int transaction_commit(struct transaction *transaction, bool durable);

/* Whether the committed state would survive a power cut. */
bool transaction_is_durable(struct transaction *transaction);

/* rsync passes over a file whose length and mtime are the same, and a backup would then keep blocks
 * whose codebook is gone. So if upkeep's writes have left the length as it was, this changes it. */
void transaction_show_rewrite(struct transaction *transaction);

/* Returns to the committed state. */
void transaction_revert(struct transaction *transaction);

/* compact.c: dead space. */

/* Whether it is worth a few syncs to drop the dead space, given that `tolerated` bytes are not. */
bool transaction_is_wasteful(const struct transaction *transaction, uint64_t tolerated);

/* Commits durably, and drops all dead space. `cancel` may be NULL. */
int transaction_compact(struct transaction *transaction, const atomic_bool *cancel);

/* Appends anew all that a file of format 1 has where the longer header is to go. */
int transaction_vacate_header(struct transaction *transaction);

static inline uint64_t round_to_even(uint64_t length)
{
    return length + length % 2;
}

#endif
