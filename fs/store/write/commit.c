/* Puts a transaction on disk, in place, so that the inode and its hard links survive. New blocks
 * and branches are appended, and then one of the header's two slots is overwritten. The rules:
 *
 *   1. One slot always holds the last durable state, and nothing that it needs is overwritten.
 *   2. Commits overwrite the other slot, again and again, so a close costs no sync.
 *   3. Once a sync or a checkpoint has made that slot durable, the two change roles.
 *
 *                 slot 0        slot 1
 *     at first    A, durable    unused
 *     commit B    A, durable    B
 *     commit C    A, durable    C              a power cut leaves A, or C if all of it arrived
 *     sync        A             C, durable
 *     commit D    D             C, durable
 *
 * A slot's epoch tells a reader whether it may have been cut short: see disk/epoch.h. The whole
 * protocol, with the invariants that are numbered here, is in docs/store.md. */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/read/side_files.h"
#include "fs/store/write/quick_codebook.h"
#include "fs/store/write/transaction.h"

/* How long after writing a slot upkeep may still touch the file: to sync, trim and set the mtime.
 */
#define QUIET_NS (2 * (uint64_t)NANOSECONDS)

int transaction_begin_writing(struct transaction *transaction, struct privileges *saved)
{
    struct stored_file *stored_file = &transaction->stored_file;
    struct stat *status = &stored_file->status;
    saved->capability_size = -1;
    int error = error_of(fstat(stored_file->fd, status));
    if (!error && !transaction->entered)
        error = epoch_enter(stored_file->store);
    if (error)
        return error;
    transaction->entered = true;
    saved->keeps_mtime = !transaction->by_user && stored_file->form == FORM_LOOSE;
    if (saved->keeps_mtime && !transaction->quiet_length)
        transaction->quiet_length = (uint64_t)status->st_size;
    /* This write will change the backing ctime, so the header takes it over if it is the user's. */
    struct stat shown = *status;
    slot_stat(&(struct slot){.ctime = transaction->ctime, .quiet_until = transaction->quiet_until},
              &shown);
    if (time_compare(shown.st_ctim, transaction->ctime) > 0)
        transaction->ctime = shown.st_ctim;
    transaction->quiet_until =
        transaction->by_user ? 0 : time_in_nanoseconds(time_now()) + QUIET_NS;
    if (status->st_mode & (S_IXUSR | S_IXGRP | S_IXOTH))
        saved->capability_size = storage_capability(
            stored_file->fd, (struct buffer){saved->capability, CAPABILITY_SIZE_MAX});
    return 0;
}

/* GlusterFS serves a small file from its cache for as long as the mtime stays the same. A
 * nanosecond tells it of the new bytes, and outranks no edit. */
static void keep_mtime(struct stored_file *stored_file)
{
    struct timespec *mtime = &stored_file->status.st_mtim;
    if (stored_file->store->remote && ++mtime->tv_nsec == 1000000000)
        *mtime = (struct timespec){mtime->tv_sec + 1, 0};
    store_restore_mtime(stored_file->store, stored_file->fd, &stored_file->status, *mtime);
}

void transaction_end_writing(struct transaction *transaction, const struct privileges *saved)
{
    assert(transaction->entered);
    const struct stored_file *stored_file = &transaction->stored_file;
    mode_t mode = stored_file->status.st_mode & ALLPERMS;
    struct stat now;
    int error = 0;
    if ((mode & (S_ISUID | S_ISGID)) && fstat(stored_file->fd, &now) == 0 &&
        (now.st_mode & ALLPERMS) != mode)
        error = storage->set_mode(stored_file->fd, NULL, mode);
    if (!error && saved->capability_size > 0)
        error = storage->set_xattr(stored_file->fd, NULL, CAPABILITY_XATTR,
                                   bytes_of(saved->capability, (size_t)saved->capability_size), 0);
    if (error)
        store_log(stored_file->store, "inode %llu lost its privileges in a write: %s",
                  (unsigned long long)stored_file->status.st_ino, strerror(-error));
    if (saved->keeps_mtime)
        keep_mtime(&transaction->stored_file);
    if (!transaction->changed) {
        transaction->entered = false;
        epoch_leave(stored_file->store);
    }
}

/* Whether a power cut could leave the file with no header at all. */
static bool is_unborn(struct transaction *transaction)
{
    const struct stored_file *stored_file = &transaction->stored_file;
    return stored_file->form == FORM_EMPTY ||
           (stored_file->has_one_slot && !transaction_is_durable(transaction));
}

/* The backing file's length, once it holds so much. */
static uint64_t length_for(struct transaction *transaction, uint64_t end)
{
    return is_unborn(transaction)
               ? end + (UNBORN_STEP + EMPTY_LENGTH - end % UNBORN_STEP) % UNBORN_STEP
               : end;
}

static int append(void *context, struct bytes data, uint64_t *offset)
{
    assert(data.size % 2 == 0);
    struct transaction *transaction = context;
    assert(transaction->entered && transaction->end >= HEADER_SIZE); /* invariants 1 and 3 */
    int fd = transaction->stored_file.fd;
    int error = is_unborn(transaction)
                    ? storage->truncate(fd, length_for(transaction, transaction->end + data.size))
                    : 0;
    if (!error)
        error = storage->write(fd, data, transaction->end);
    if (!error) {
        *offset = transaction->end;
        transaction->end += data.size;
    }
    return error;
}

int transaction_append_blocks(struct transaction *transaction, const struct encoded_block *blocks,
                              const uint64_t *indexes, size_t count)
{
    assert(transaction->entered);
    struct sink batch = {0};
    for (size_t i = 0; i < count; i++) {
        sink_put(&batch, blocks[i].payload.data, blocks[i].extent.length);
        sink_put_int(&batch, 0, batch.size % 2);
    }
    uint64_t offset = 0;
    transaction->changed = true;
    int error = batch.failed ? -ENOMEM : append(transaction, sink_bytes(&batch), &offset);
    sink_free(&batch);
    for (size_t i = 0; i < count && !error; i++) {
        struct extent extent = blocks[i].extent;
        if (extent.length > 0)
            extent.offset = offset;
        offset += round_to_even(extent.length);
        error = block_table_set(&transaction->stored_file.table, indexes[i], &extent);
    }
    return error;
}

struct dirty_batch {
    struct transaction *transaction;
    struct block_choices choices;
    struct encoded_block blocks[DIRTY_BLOCKS_MAX];
};

static struct bytes text_of(const struct transaction *transaction, size_t i)
{
    return bytes_of(transaction->dirty[i].text,
                    block_text_size(transaction->size, transaction->dirty[i].index));
}

static int encode_dirty(void *context, size_t i, unsigned worker)
{
    struct dirty_batch *batch = context;
    const struct dirty_block *block = &batch->transaction->dirty[i];
    struct bytes text = text_of(batch->transaction, i);
    (void)worker;
    memset(block->text + block->filled, 0, text.size - block->filled);
    return extent_encode_block(&batch->choices, text, block->index == 0, &batch->blocks[i]);
}

static int spill_dirty(struct transaction *transaction)
{
    struct store *store = transaction->stored_file.store;
    const struct codebook *books[SIDE_FILES_OFFERS_MAX];
    uint64_t indexes[DIRTY_BLOCKS_MAX];
    size_t count = transaction->dirty_count;
    if (count == 0)
        return 0;
    side_files_enter(store);
    struct dirty_batch batch = {
        .transaction = transaction,
        .choices = {books, side_files_offers(store, books), PARSE_GREEDY, false}};
    int error = parallel_for(count, encode_dirty, &batch);
    side_files_leave(store);
    for (size_t i = 0; i < count; i++)
        indexes[i] = transaction->dirty[i].index;
    if (!error)
        error = transaction_append_blocks(transaction, batch.blocks, indexes, count);

    bool shared = !error && store_may_share(store, &transaction->stored_file.status);
    for (size_t i = 0; i < count; i++) {
        const struct extent *extent = &batch.blocks[i].extent;
        if (shared && extent->kind == EXTENT_DEFLATED && extent->book == 0)
            quick_codebook_add_text(store, text_of(transaction, i));
        sink_free(&batch.blocks[i].payload);
    }
    if (!error)
        transaction_drop_dirty(transaction, 0, UINT64_MAX);
    return error;
}

int transaction_spill(struct transaction *transaction)
{
    struct privileges saved;
    int error = transaction_begin_writing(transaction, &saved);
    if (error)
        return error;
    error = spill_dirty(transaction);
    if (!error && block_table_is_crowded(&transaction->stored_file.table))
        error = block_table_flush(&transaction->stored_file.table, append, transaction);
    transaction_end_writing(transaction, &saved);
    return error;
}

static bool has_header(const struct stored_file *stored_file)
{
    return stored_file->form == FORM_LOOSE && stored_file->slot_size == SLOT_SIZE;
}

bool transaction_is_durable(struct transaction *transaction)
{
    const struct stored_file *stored_file = &transaction->stored_file;
    return stored_file->form != FORM_LOOSE || stored_file->slot.synced ||
           !epoch_is_volatile(stored_file->store, stored_file->slot.epoch);
}

/* A file's first commit, and its first in this format, writes the whole header. That lies within
 * one sector, so it is never left half written. */
static int put_slot(const struct stored_file *stored_file, const struct slot *slot, int index)
{
    struct sink bytes = {0};
    slot_write(slot, &bytes);
    for (size_t i = SLOT_SIZE; i < HEADER_SIZE && !has_header(stored_file); i += 4)
        sink_put_int(&bytes, 0, 4);
    int error = sink_error(&bytes);
    if (!error)
        error = storage->write(stored_file->fd, sink_bytes(&bytes), (uint64_t)index * SLOT_SIZE);
    sink_free(&bytes);
    return error;
}

static struct slot next_slot(struct transaction *transaction, bool durable)
{
    struct stored_file *stored_file = &transaction->stored_file;
    struct store *store = stored_file->store;
    uint64_t now = time_in_nanoseconds(time_now());
    struct slot slot = {
        .synced = durable,
        .generation = stored_file->slot.generation + 1,
        .size = transaction->size,
        .mtime = transaction->mtime,
        .ctime = transaction->ctime,
        .live = stored_file->table.live,
        .root = stored_file->table.root,
        .identity = transaction->identity,
    };
    if (transaction->by_user || transaction->renamed)
        version_advance(&slot.identity.version, store->replica, now);
    /* With neither, the backing ctime counts, and a rename changes that. */
    if (transaction->renamed && !transaction->by_user)
        slot.ctime = (struct timespec){0};
    else if (!transaction->by_user && transaction->quiet_until)
        store->quiet_until = slot.quiet_until = now + QUIET_NS;
    return slot;
}

static int switch_slot(struct transaction *transaction, bool durable)
{
    assert(transaction->entered && transaction->dirty_count == 0); /* invariants 1 and 4 */
    struct stored_file *stored_file = &transaction->stored_file;
    uint64_t length = length_for(transaction, transaction->end);
    int error = stored_file->form == FORM_EMPTY && transaction->end == HEADER_SIZE
                    ? storage->truncate(stored_file->fd, length)
                    : 0;
    if (error)
        return error;
    struct slot slot = next_slot(transaction, durable);
    int index =
        has_header(stored_file) ? stored_file->slot_index ^ transaction_is_durable(transaction) : 0;
    assert(!has_header(stored_file) || index != stored_file->slot_index ||
           !stored_file->slot.synced);                                       /* invariant 2 */
    assert(!is_unborn(transaction) || length % UNBORN_STEP == EMPTY_LENGTH); /* invariant 5 */
    assert(slot.identity.version.stamps[0].time >=
           stored_file->slot.identity.version.stamps[0].time); /* invariant 6 */
    slot.epoch = epoch_begin_commit(stored_file->store);
    error = put_slot(stored_file, &slot, index);
    epoch_end_commit(stored_file->store);
    /* Even a write that failed may have landed, so what it refers to has to stay. */
    if (!error || stored_file->form == FORM_LOOSE)
        transaction->committed_end = MAX(transaction->committed_end, length);
    if (error)
        return error;
    stored_file->has_one_slot =
        !has_header(stored_file) || (stored_file->has_one_slot && index == stored_file->slot_index);
    transaction->recoded |= !extent_is_alike(&slot.root, &stored_file->slot.root);
    stored_file->form = FORM_LOOSE;
    stored_file->slot = slot;
    stored_file->slot_size = SLOT_SIZE;
    stored_file->slot_index = index;
    stored_file->anonymous = false;
    transaction->identity = slot.identity;
    transaction->ctime = slot.ctime;
    transaction->quiet_until = slot.quiet_until;
    /* An edit has a new mtime to show for itself, and a rename a new name. */
    if (transaction->by_user || transaction->renamed)
        transaction->quiet_length = transaction->recoded = 0;
    transaction->changed = transaction->by_user = transaction->renamed = false;
    if (durable && (error = storage->sync(stored_file->fd)) != 0) {
        stored_file->slot.synced = false;
        put_slot(stored_file, &stored_file->slot, index);
    }
    return error;
}

/* The new header replaces both of format 1's slots, so all that it needs must be durable first. */
static int prepare_new_header(struct transaction *transaction)
{
    int error = transaction_vacate_header(transaction);
    if (!error)
        error = block_table_flush(&transaction->stored_file.table, append, transaction);
    if (!error && transaction->end == HEADER_SIZE)
        error = storage->truncate(transaction->stored_file.fd, HEADER_SIZE);
    return error ? error : storage->sync(transaction->stored_file.fd);
}

/* A file that has never held anything needs no header, and so no block. */
static int commit_empty(struct transaction *transaction, bool durable)
{
    struct stored_file *stored_file = &transaction->stored_file;
    int error =
        stored_file->status.st_size == EMPTY_LENGTH ? 0 : stored_file_make_empty(stored_file->fd);
    if (!error)
        error = storage_set_mtime(stored_file->fd, &stored_file->status, transaction->mtime);
    if (error)
        return error;
    stored_file->slot.mtime = transaction->mtime;
    transaction->end = HEADER_SIZE;
    transaction->changed = transaction->by_user = false;
    return durable ? storage->sync(stored_file->fd) : 0;
}

int transaction_commit(struct transaction *transaction, bool durable)
{
    struct stored_file *stored_file = &transaction->stored_file;
    bool is_format1 = stored_file->form == FORM_LOOSE && !has_header(stored_file);
    struct privileges saved;
    if (!transaction->changed && (!durable || transaction_is_durable(transaction)))
        return durable && stored_file->fd >= 0 ? storage->sync(stored_file->fd) : 0;
    assert(stored_file->form != FORM_MEMBER);
    int error = transaction_begin_writing(transaction, &saved);
    if (error)
        return error;
    if (stored_file->form == FORM_EMPTY && transaction->size == 0 && !transaction->renamed) {
        error = commit_empty(transaction, durable);
    } else {
        error = spill_dirty(transaction);
        if (!error)
            error = block_table_flush(&transaction->stored_file.table, append, transaction);
        if (!error && is_format1)
            error = prepare_new_header(transaction);
        if (!error)
            error = switch_slot(transaction, durable || is_format1);
    }
    transaction_end_writing(transaction, &saved);
    return error;
}

/* Failing to trim only leaves dead space. */
void transaction_revert(struct transaction *transaction)
{
    struct stored_file *stored_file = &transaction->stored_file;
    struct privileges saved;
    bool wrote = transaction->entered;
    transaction_drop_dirty(transaction, 0, UINT64_MAX);
    block_table_destroy(&stored_file->table);
    block_table_init(&stored_file->table, stored_file->fd, blocks_in(stored_file->slot.size),
                     &stored_file->slot.root, stored_file->slot.live);
    transaction->size = stored_file->slot.size;
    transaction->mtime = stored_file->slot.mtime;
    transaction->changed = transaction->by_user = transaction->renamed = false;
    if (!wrote || transaction_begin_writing(transaction, &saved) != 0)
        return;
    if (stored_file->form == FORM_LOOSE)
        storage->truncate(stored_file->fd, transaction->committed_end);
    else if (stored_file->form == FORM_EMPTY && stored_file_make_empty(stored_file->fd) == 0)
        store_restore_mtime(stored_file->store, stored_file->fd, &stored_file->status,
                            transaction->mtime);
    transaction->end = MAX(round_to_even(transaction->committed_end), HEADER_SIZE);
    transaction_end_writing(transaction, &saved);
}

void transaction_show_rewrite(struct transaction *transaction)
{
    struct stored_file *stored_file = &transaction->stored_file;
    struct stat status;
    struct privileges saved;
    if (!transaction->quiet_length || !transaction->recoded ||
        fstat(stored_file->fd, &status) < 0 ||
        (uint64_t)status.st_size != transaction->quiet_length ||
        transaction_begin_writing(transaction, &saved) != 0)
        return;
    storage->truncate(stored_file->fd,
                      transaction->quiet_length + (is_unborn(transaction) ? UNBORN_STEP : 2));
    transaction_end_writing(transaction, &saved);
}
