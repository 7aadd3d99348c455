#include "fs/store/file.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/open_file.h"
#include "fs/store/shelf.h"
#include "fs/store/times.h"

/* The writer never finds that somebody has moved on, so for it that too is damage. */
static int64_t as_damage(int64_t result)
{
    return result == -ESTALE ? -EBADMSG : result;
}

/* Takes the node's lock, shared, with the file as new as the backing file. */
static int lock_for_reading(struct file *file)
{
    node_lock(file->node, false);
    if (file->store->writable || stream_is_current(&file->draft.stream))
        return 0;
    node_unlock(file->node);
    node_lock(file->node, true);
    int error = file_refresh(file);
    node_unlock(file->node);
    if (!error)
        node_lock(file->node, false);
    return error;
}

struct inquiry {
    uint64_t offset;
    struct buffer out;
    int whence; /* SEEK_SET for a read */
};

static int64_t inquire(struct file *file, const struct inquiry *inquiry)
{
    int64_t result = -ESTALE;
    for (int tries = 0; result == -ESTALE && tries < STALE_TRIES; tries++) {
        int error = lock_for_reading(file);
        if (error)
            return error;
        result = inquiry->whence == SEEK_SET
                     ? draft_read(&file->draft, inquiry->offset, inquiry->out)
                     : draft_seek(&file->draft, inquiry->offset, inquiry->whence == SEEK_HOLE);
        node_unlock(file->node);
        if (file->store->writable)
            result = as_damage(result);
    }
    return result;
}

ssize_t file_read(struct file *file, uint64_t offset, struct buffer out)
{
    return (ssize_t)inquire(file, &(struct inquiry){offset, out, SEEK_SET});
}

bool file_offer_text(struct file *file, int (*take)(void *context, struct bytes text),
                     void *context)
{
    struct sink text = {0};
    node_lock(file->node, false);
    uint64_t size = file->draft.size;
    bool taken = file->store->writable && !file->node->was_open && file->opens == 1 &&
                 !file->draft.changed && size > 0 && size <= BLOCK_TEXT_SIZE &&
                 sink_reserve(&text, size) &&
                 draft_read(&file->draft, 0, (struct buffer){text.data, size}) == (ssize_t)size &&
                 take(context, bytes_of(text.data, size)) == 0;
    node_unlock(file->node);
    sink_free(&text);
    return taken;
}

int64_t file_seek(struct file *file, uint64_t offset, int whence)
{
    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    return inquire(file, &(struct inquiry){.offset = offset, .whence = whence});
}

static void tell_watcher(struct file *file)
{
    watcher_tell_of_node(file->store, file->node, file->draft.stream.status.st_nlink);
}

/* Needs the node's lock, exclusive. */
static int prepare_change(struct file *file)
{
    int error = file_make_writable(file);
    if (error || file->draft.stream.form != FORM_STUB)
        return error;
    error = draft_unstub(&file->draft);
    tell_watcher(file);
    return error;
}

static int begin_change(struct file *file)
{
    node_lock(file->node, true);
    return prepare_change(file);
}

/* Ends a change of the user's. */
static int64_t end_change(struct file *file, int64_t result)
{
    struct draft *draft = &file->draft;
    if (result >= 0) {
        draft->mtime = draft->ctime = time_now();
        draft->changed = true;
    }
    draft->by_user = draft->changed;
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
    return (ssize_t)end_change(file, error ? error : draft_write(&file->draft, offset, data));
}

int file_truncate(struct file *file, uint64_t size)
{
    if (size > FILE_SIZE_MAX)
        return -EFBIG;
    int error = begin_change(file);
    return (int)end_change(file, error ? error : draft_resize(&file->draft, size));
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
        error = draft_zero(&file->draft, offset, length);
    if (!error && !(mode & FALLOC_FL_KEEP_SIZE) && offset + length > file->draft.size)
        error = draft_resize(&file->draft, offset + length);
    return (int)end_change(file, error);
}

int file_commit_locked(struct file *file, bool durable, uint64_t tolerated)
{
    struct draft *draft = &file->draft;
    bool by_user = draft->by_user;
    if (!file->store->writable)
        return 0;
    bool writes = draft->changed || (durable && !draft_is_durable(draft));
    int error = writes ? file_make_writable(file) : 0;
    if (!error)
        error = draft_commit(draft, durable);
    /* The commit stands whether or not there is room to compact. */
    bool compacts = !error && file->writable && draft->stream.status.st_nlink > 0 &&
                    draft_is_wasteful(draft, tolerated);
    if (compacts)
        draft_compact(draft, NULL);
    if (writes || compacts)
        tell_watcher(file);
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

int file_secure(struct file *file)
{
    int error = 0;
    node_lock(file->node, true);
    if (file->draft.changed || !draft_is_durable(&file->draft))
        error = file_commit_locked(file, true, WASTE_WHILE_OPEN);
    node_unlock(file->node);
    return error;
}

int file_unstub(struct file *file)
{
    node_lock(file->node, true);
    int error = file->draft.stream.form == FORM_STUB ? prepare_change(file) : 0;
    node_unlock(file->node);
    return error;
}

/* A time set in the midst of writing waits for the close, as the writes do. */
int file_set_mtime(struct file *file, struct timespec mtime)
{
    struct draft *draft = &file->draft;
    int error = begin_change(file);
    if (!error) {
        bool writing = draft->by_user;
        draft->mtime = mtime;
        draft->ctime = time_now();
        draft->changed = draft->by_user = true;
        error = writing ? 0 : file_commit_locked(file, false, WASTE_WHILE_OPEN);
    }
    node_unlock(file->node);
    return error;
}

static int put_block(struct file *file, uint64_t index, const struct sealed *block,
                     const struct extent *expected)
{
    struct draft *draft = &file->draft;
    struct extent present;
    struct privileges saved;
    if (index >= blocks_in(draft->size))
        return expected ? -EBUSY : -EINVAL;
    int64_t run = stream_extent(&draft->stream, index, &present);
    if (run < 0)
        return (int)run;
    if (expected && (draft->by_user || !extent_is_alike(&present, expected)))
        return -EBUSY;
    int error = prepare_change(file);
    if (!error && table_is_crowded(&draft->stream.table))
        error = draft_spill(draft);
    if (!error)
        error = draft_begin_writing(draft, &saved);
    if (error)
        return error;
    error = draft_append_blocks(draft, block, &index, 1);
    if (!error)
        draft_drop_dirty(draft, index, index + 1);
    draft_end_writing(draft, &saved);
    return error;
}

int file_put_block(struct file *file, uint64_t index, const struct sealed *block,
                   const struct extent *expected)
{
    node_lock(file->node, true);
    int error = put_block(file, index, block, expected);
    node_unlock(file->node);
    return (int)as_damage(error);
}

static int put_grammar(struct file *file, const struct extent *text, const uint64_t *expected)
{
    struct draft *draft = &file->draft;
    const struct grammar *grammar;
    if (expected && (draft->changed || stream_version(&draft->stream) != *expected))
        return -EBUSY;
    shelf_enter(file->store);
    int error = shelf_grammar(file->store, text->book, &grammar);
    uint64_t size = error ? 0 : grammar_text_size(grammar, (uint32_t)text->offset);
    shelf_leave(file->store);
    if (!error)
        error = size == 0 || (expected && size != draft->size) ? -EINVAL : prepare_change(file);
    if (error)
        return error;
    draft_drop_dirty(draft, 0, UINT64_MAX);
    table_destroy(&draft->stream.table);
    table_init(&draft->stream.table, draft->stream.fd, blocks_in(size), text, 0);
    draft->size = size;
    draft->changed = true;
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
    if (!error) {
        error = draft_compact(&file->draft, cancel);
        tell_watcher(file);
    }
    node_unlock(file->node);
    return (int)as_damage(error);
}
