#include "fs/store/write/file.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/times.h"
#include "fs/store/read/side_files.h"
#include "fs/store/write/file_identity.h"
#include "fs/store/write/location.h"
#include "fs/store/write/open_file.h"

/* Nobody else changes the writer's files, so for the writer -ESTALE is damage too. */
static int64_t as_damage(int64_t result)
{
    return result == -ESTALE ? -EBADMSG : result;
}

/* Takes the node's lock, shared, after catching up with any other process's writes. */
static int lock_for_reading(struct file *file)
{
    node_lock(file->node, false);
    if (file->store->writable || file_is_current(file))
        return 0;
    node_unlock(file->node);
    node_lock(file->node, true);
    int error = file_refresh(file);
    node_unlock(file->node);
    if (!error)
        node_lock(file->node, false);
    return error;
}

struct read_or_seek {
    uint64_t offset;
    struct buffer out;
    int whence; /* SEEK_SET for a read */
};

static int64_t run_read_or_seek(struct file *file, const struct read_or_seek *read_or_seek)
{
    int64_t result = -ESTALE;
    for (int tries = 0; result == -ESTALE && tries < STALE_TRIES; tries++) {
        int error = lock_for_reading(file);
        if (error)
            return error;
        result = read_or_seek->whence == SEEK_SET
                     ? transaction_read(&file->transaction, read_or_seek->offset, read_or_seek->out)
                     : transaction_seek(&file->transaction, read_or_seek->offset,
                                        read_or_seek->whence == SEEK_HOLE);
        node_unlock(file->node);
        if (file->store->writable)
            result = as_damage(result);
    }
    return result;
}

ssize_t file_read(struct file *file, uint64_t offset, struct buffer out)
{
    return (ssize_t)run_read_or_seek(file, &(struct read_or_seek){offset, out, SEEK_SET});
}

bool file_offer_text(struct file *file, int (*take)(void *context, struct bytes text),
                     void *context)
{
    struct sink text = {0};
    node_lock(file->node, false);
    uint64_t size = file->transaction.size;
    bool taken = file->store->writable && !file->node->was_open && file->opens == 1 &&
                 !file->transaction.changed && size > 0 && size <= BLOCK_TEXT_SIZE &&
                 sink_reserve(&text, size) &&
                 transaction_read(&file->transaction, 0, (struct buffer){text.data, size}) ==
                     (ssize_t)size &&
                 take(context, bytes_of(text.data, size)) == 0;
    node_unlock(file->node);
    sink_free(&text);
    return taken;
}

int64_t file_seek(struct file *file, uint64_t offset, int whence)
{
    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    return run_read_or_seek(file, &(struct read_or_seek){.offset = offset, .whence = whence});
}

static void note_change(struct file *file)
{
    node_note_change(file->store, file->node, file->transaction.stored_file.status.st_nlink);
}

static int begin_change(struct file *file)
{
    node_lock(file->node, true);
    return file_prepare_edit(file);
}

/* Ends a change of the user's. */
static int64_t end_change(struct file *file, int64_t result)
{
    assert(rwlock_is_locked_exclusively(&file->node->lock));
    struct transaction *transaction = &file->transaction;
    if (result >= 0) {
        transaction->mtime = transaction->ctime = time_now();
        transaction->changed = true;
    }
    transaction->by_user = transaction->changed;
    node_unlock(file->node);
    store_note_activity(file->store);
    return as_damage(result);
}

ssize_t file_write(struct file *file, uint64_t offset, struct bytes data)
{
    if (data.size == 0)
        return 0;
    if (offset >= FILE_SIZE_MAX)
        return -EFBIG;
    data.size = MIN(data.size, FILE_SIZE_MAX - offset);
    int error = begin_change(file);
    return (ssize_t)end_change(file,
                               error ? error : transaction_write(&file->transaction, offset, data));
}

int file_truncate(struct file *file, uint64_t size)
{
    if (size > FILE_SIZE_MAX)
        return -EFBIG;
    int error = begin_change(file);
    return (int)end_change(file, error ? error : transaction_resize(&file->transaction, size));
}

int file_allocate(struct file *file, int mode, uint64_t offset, uint64_t length)
{
    const int zeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
    if (mode & ~(zeroing | FALLOC_FL_KEEP_SIZE))
        return -EOPNOTSUPP;
    if (offset > FILE_SIZE_MAX || length > FILE_SIZE_MAX - offset)
        return -EFBIG;
    int error = begin_change(file);
    if (!error && (mode & zeroing))
        error = transaction_zero(&file->transaction, offset, length);
    if (!error && !(mode & FALLOC_FL_KEEP_SIZE) && offset + length > file->transaction.size)
        error = transaction_resize(&file->transaction, offset + length);
    return (int)end_change(file, error);
}

/* Its pack is durable, but a power cut could bring back in its place the loose file that it was. */
static int sync_member(struct file *file)
{
    struct location location;
    int error = location_enter(file->store, file->node, &location, NULL);
    if (error)
        return error == -ESTALE ? 0 : error;
    error = location_sync(&location);
    location_leave(&location);
    return error;
}

int file_commit_locked(struct file *file, bool durable, uint64_t tolerated)
{
    assert(rwlock_is_locked_exclusively(&file->node->lock));
    struct transaction *transaction = &file->transaction;
    bool by_user = transaction->by_user;
    if (!file->store->writable)
        return 0;
    if (durable && transaction->stored_file.fd < 0)
        return sync_member(file);
    bool writes = transaction->changed || (durable && !transaction_is_durable(transaction));
    int error = writes ? file_make_writable(file) : 0;
    if (!error)
        error = transaction_commit(transaction, durable);
    /* The commit stands whether or not there is room to compact. */
    bool compacts = !error && file->writable && transaction->stored_file.status.st_nlink > 0 &&
                    transaction_is_wasteful(transaction, tolerated);
    if (compacts)
        transaction_compact(transaction, NULL);
    if (writes || compacts)
        note_change(file);
    if (by_user && !error)
        store_note_activity(file->store);
    return (int)as_damage(error);
}

int file_commit(struct file *file, bool durable)
{
    node_lock(file->node, true);
    int error = file_commit_locked(file, durable, WASTE_WHILE_OPEN);
    node_unlock(file->node);
    return error;
}

/* A time set in the midst of writing waits for the close, as the writes do. */
int file_set_mtime(struct file *file, struct timespec mtime)
{
    struct transaction *transaction = &file->transaction;
    int error = begin_change(file);
    if (!error) {
        bool writing = transaction->by_user;
        transaction->mtime = mtime;
        transaction->ctime = time_now();
        transaction->changed = transaction->by_user = true;
        error = writing ? 0 : file_commit_locked(file, false, WASTE_WHILE_OPEN);
    }
    node_unlock(file->node);
    return error;
}

static int put_block(struct file *file, uint64_t index, const struct encoded_block *block,
                     const struct extent *expected)
{
    struct transaction *transaction = &file->transaction;
    struct extent present;
    struct privileges saved;
    if (index >= blocks_in(transaction->size))
        return expected ? -EBUSY : -EINVAL;
    int64_t run = stored_file_extent(&transaction->stored_file, index, &present);
    if (run < 0)
        return (int)run;
    if (expected && (transaction->by_user || !extent_is_alike(&present, expected)))
        return -EBUSY;
    int error = file_loosen(file);
    if (!error && block_table_is_crowded(&transaction->stored_file.table))
        error = transaction_spill(transaction);
    if (!error)
        error = transaction_begin_writing(transaction, &saved);
    if (error)
        return error;
    error = transaction_append_blocks(transaction, block, &index, 1);
    if (!error)
        transaction_drop_dirty(transaction, index, index + 1);
    transaction_end_writing(transaction, &saved);
    return error;
}

int file_put_block(struct file *file, uint64_t index, const struct encoded_block *block,
                   const struct extent *expected)
{
    node_lock(file->node, true);
    int error = put_block(file, index, block, expected);
    node_unlock(file->node);
    return (int)as_damage(error);
}

static int put_grammar(struct file *file, const struct extent *text, const uint64_t *expected)
{
    struct transaction *transaction = &file->transaction;
    const struct grammar *grammar;
    if (expected &&
        (transaction->changed || stored_file_version(&transaction->stored_file) != *expected))
        return -EBUSY;
    side_files_enter(file->store);
    int error = side_files_grammar(file->store, text->book, &grammar);
    uint64_t size = error ? 0 : grammar_text_size(grammar, (uint32_t)text->offset);
    side_files_leave(file->store);
    if (!error)
        error = size == 0 || (expected && size != transaction->size) ? -EINVAL : file_loosen(file);
    if (error)
        return error;
    transaction_drop_dirty(transaction, 0, UINT64_MAX);
    block_table_destroy(&transaction->stored_file.table);
    block_table_init(&transaction->stored_file.table, transaction->stored_file.fd, blocks_in(size),
                     text, 0);
    transaction->size = size;
    transaction->changed = true;
    return 0;
}

int file_put_grammar(struct file *file, const struct extent *text, const uint64_t *expected)
{
    node_lock(file->node, true);
    int error = put_grammar(file, text, expected);
    node_unlock(file->node);
    return error;
}

int file_compact(struct file *file, const atomic_bool *cancel)
{
    node_lock(file->node, true);
    int error = file_make_writable(file);
    if (!error && file->writable) {
        error = transaction_compact(&file->transaction, cancel);
        note_change(file);
    }
    node_unlock(file->node);
    return (int)as_damage(error);
}
