/* Puts a draft on disk. Of the two header slots, one always holds the last durable state: a commit
 * overwrites the other, again and again, until a sync makes that one durable in its turn. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/xattr.h>

#include "codec/parallel.h"
#include "fs/store/draft.h"
#include "fs/store/epoch.h"
#include "fs/store/learner.h"
#include "fs/store/shelf.h"
#include "fs/store/storage.h"
#include "fs/store/times.h"

/* A stub of a grammar may be huge; this many blocks settle its encoding. */
#define EVIDENCE_BLOCKS_MAX 256

int draft_begin_writing(struct draft *draft, struct privileges *saved)
{
    struct stream *stream = &draft->stream;
    struct stat *status = &stream->status;
    saved->capability_size = -1;
    int error = status_of(fstat(stream->fd, status));
    if (!error && !draft->entered)
        error = epoch_enter(stream->store);
    if (error)
        return error;
    draft->entered = true;
    bool backing_counts =
        draft->ctime.tv_sec == 0 || time_compare(status->st_ctim, status->st_mtim);
    if (backing_counts && time_compare(status->st_ctim, draft->ctime) > 0)
        draft->ctime = status->st_ctim;
    if (status->st_mode & (S_IXUSR | S_IXGRP | S_IXOTH))
        saved->capability_size =
            storage_capability(stream->fd, (struct buffer){saved->capability, CAPABILITY_SIZE_MAX});
    return 0;
}

void draft_end_writing(struct draft *draft, const struct privileges *saved)
{
    const struct stream *stream = &draft->stream;
    mode_t mode = stream->status.st_mode & ALLPERMS;
    struct stat now;
    int error = 0;
    if ((mode & (S_ISUID | S_ISGID)) && fstat(stream->fd, &now) == 0 &&
        (now.st_mode & ALLPERMS) != mode)
        error = status_of(fchmod(stream->fd, mode));
    if (!error && saved->capability_size > 0)
        error = status_of(fsetxattr(stream->fd, CAPABILITY_XATTR, saved->capability,
                                    (size_t)saved->capability_size, 0));
    if (error)
        store_log(stream->store, "inode %llu lost its privileges in a write: %s",
                  (unsigned long long)stream->status.st_ino, strerror(-error));
    if (!draft->changed) {
        draft->entered = false;
        epoch_leave(stream->store);
    }
}

/* The data has an even length. */
static int append(void *context, struct bytes data, uint64_t *offset)
{
    struct draft *draft = context;
    int error = storage->write(draft->stream.fd, data, draft->end);
    if (!error) {
        *offset = draft->end;
        draft->end += data.size;
    }
    return error;
}

int draft_append_blocks(struct draft *draft, const struct sealed *blocks, const uint64_t *indexes,
                        size_t count)
{
    struct sink batch = {0};
    for (size_t i = 0; i < count; i++) {
        sink_put(&batch, blocks[i].payload.data, blocks[i].extent.length);
        sink_put_int(&batch, 0, batch.size % 2);
    }
    uint64_t offset = 0;
    draft->changed = true;
    int error = batch.failed ? -ENOMEM : append(draft, sink_bytes(&batch), &offset);
    sink_free(&batch);
    for (size_t i = 0; i < count && !error; i++) {
        struct extent extent = blocks[i].extent;
        if (extent.length > 0)
            extent.offset = offset;
        offset += round_to_even(extent.length);
        error = table_set(&draft->stream.table, indexes[i], &extent);
    }
    return error;
}

struct sealing {
    struct draft *draft;
    struct block_choices choices;
    struct sealed blocks[DIRTY_BLOCKS_MAX];
};

static struct bytes text_of(const struct draft *draft, size_t i)
{
    return bytes_of(draft->dirty[i].text, block_text_size(draft->size, draft->dirty[i].index));
}

static int seal_dirty(void *context, size_t i, unsigned worker)
{
    struct sealing *sealing = context;
    const struct dirty_block *block = &sealing->draft->dirty[i];
    struct bytes text = text_of(sealing->draft, i);
    (void)worker;
    memset(block->text + block->filled, 0, text.size - block->filled);
    return seal_block(&sealing->choices, text, block->index == 0, &sealing->blocks[i]);
}

static int spill_dirty(struct draft *draft)
{
    struct store *store = draft->stream.store;
    const struct codebook *books[SHELF_OFFERS_MAX];
    uint64_t indexes[DIRTY_BLOCKS_MAX];
    size_t count = draft->dirty_count;
    if (count == 0)
        return 0;
    shelf_enter(store);
    struct sealing sealing = {.draft = draft,
                              .choices = {books, shelf_offers(store, books), PARSE_GREEDY, false}};
    int error = parallel_for(count, seal_dirty, &sealing);
    shelf_leave(store);
    for (size_t i = 0; i < count; i++)
        indexes[i] = draft->dirty[i].index;
    if (!error)
        error = draft_append_blocks(draft, sealing.blocks, indexes, count);

    bool shared = !error && store_may_share(store, &draft->stream.status);
    for (size_t i = 0; i < count; i++) {
        const struct extent *extent = &sealing.blocks[i].extent;
        if (shared && extent->kind == EXTENT_DEFLATED && extent->book == 0)
            learner_show(store, text_of(draft, i));
        sink_free(&sealing.blocks[i].payload);
    }
    if (!error)
        draft_drop_dirty(draft, 0, UINT64_MAX);
    return error;
}

int draft_spill(struct draft *draft)
{
    struct privileges saved;
    int error = draft_begin_writing(draft, &saved);
    if (error)
        return error;
    error = spill_dirty(draft);
    if (!error && table_is_crowded(&draft->stream.table))
        error = table_flush(&draft->stream.table, append, draft);
    draft_end_writing(draft, &saved);
    return error;
}

bool draft_is_durable(struct draft *draft)
{
    const struct stream *stream = &draft->stream;
    return stream->form != FORM_STREAM || stream->slot.synced ||
           !epoch_is_volatile(stream->store, stream->slot.epoch);
}

/* A file's first commit writes the whole header, with the second slot unused. */
static int put_slot(const struct stream *stream, const struct slot *slot, int index)
{
    struct sink bytes = {0};
    slot_write(slot, &bytes);
    for (size_t i = SLOT_SIZE; i < HEADER_SIZE && stream->form != FORM_STREAM; i += 4)
        sink_put_int(&bytes, 0, 4);
    int error = sink_status(&bytes);
    if (!error)
        error = storage->write(stream->fd, sink_bytes(&bytes), (uint64_t)index * SLOT_SIZE);
    sink_free(&bytes);
    return error;
}

static int switch_slot(struct draft *draft, bool durable)
{
    struct stream *stream = &draft->stream;
    struct slot slot = {
        .synced = durable,
        .epoch = epoch_begin_commit(stream->store),
        .generation = stream->slot.generation + 1,
        .size = draft->size,
        .mtime = draft->mtime,
        .ctime = draft->ctime,
        .live = stream->table.live,
        .root = stream->table.root,
    };
    int index = stream->form == FORM_STREAM ? stream->slot_index ^ draft_is_durable(draft) : 0;
    int error = put_slot(stream, &slot, index);
    epoch_end_commit(stream->store);
    /* Even a write that failed may have landed, so what it refers to has to stay. */
    if (!error || stream->form == FORM_STREAM)
        draft->committed_end = MAX(draft->committed_end, draft->end);
    if (error)
        return error;
    stream->form = FORM_STREAM;
    stream->slot = slot;
    stream->slot_index = index;
    draft->changed = draft->by_user = false;
    if (durable && (error = storage->sync(stream->fd)) != 0) {
        stream->slot.synced = false;
        put_slot(stream, &stream->slot, index);
    }
    return error;
}

/* A file that has never held anything needs no header, and so no block. */
static int commit_empty(struct draft *draft, bool durable)
{
    struct stream *stream = &draft->stream;
    int error = stream->status.st_size == EMPTY_LENGTH ? 0 : stream_make_empty(stream->fd);
    if (!error)
        error = storage_set_mtime(stream->fd, &stream->status, draft->mtime);
    if (error)
        return error;
    stream->slot.mtime = draft->mtime;
    draft->end = HEADER_SIZE;
    draft->changed = draft->by_user = false;
    return durable ? storage->sync(stream->fd) : 0;
}

int draft_commit(struct draft *draft, bool durable)
{
    struct privileges saved;
    if (!draft->changed && (!durable || draft_is_durable(draft)))
        return durable ? storage->sync(draft->stream.fd) : 0;
    int error = draft_begin_writing(draft, &saved);
    if (error)
        return error;
    if (draft->stream.form == FORM_EMPTY && draft->size == 0) {
        error = commit_empty(draft, durable);
    } else {
        error = spill_dirty(draft);
        if (!error)
            error = table_flush(&draft->stream.table, append, draft);
        if (!error)
            error = switch_slot(draft, durable);
    }
    draft_end_writing(draft, &saved);
    return error;
}

/* Failing to trim only leaves dead space. */
void draft_revert(struct draft *draft)
{
    struct stream *stream = &draft->stream;
    struct privileges saved;
    bool wrote = draft->entered;
    draft_drop_dirty(draft, 0, UINT64_MAX);
    table_destroy(&stream->table);
    table_init(&stream->table, stream->fd, blocks_in(stream->slot.size), &stream->slot.root,
               stream->slot.live);
    draft->size = stream->slot.size;
    draft->mtime = stream->slot.mtime;
    draft->changed = draft->by_user = false;
    if (!wrote || draft_begin_writing(draft, &saved) != 0)
        return;
    if (stream->form == FORM_STREAM)
        storage->truncate(stream->fd, draft->committed_end);
    else if (stream->form == FORM_EMPTY && stream_make_empty(stream->fd) == 0)
        storage_set_mtime(stream->fd, &stream->status, draft->mtime);
    draft->end = MAX(round_to_even(draft->committed_end), HEADER_SIZE);
    draft_end_writing(draft, &saved);
}

/* A pack keeps only the verdict on a member's encoding. A damaged member gives no evidence. */
static int gather_evidence(struct stream *stream, uint64_t *evidence)
{
    uint8_t *text = malloc(BLOCK_TEXT_SIZE);
    int error = text ? 0 : -ENOMEM;
    uint64_t blocks = MIN(blocks_in(stream->slot.size), EVIDENCE_BLOCKS_MAX);
    for (uint64_t i = 0; i < blocks && !error && stream->slot.root.kind != EXTENT_HOLE; i++) {
        struct buffer block = {text, block_text_size(stream->slot.size, i)};
        error = stream_decode(stream, &stream->slot.root, i, block);
        if (!error)
            *evidence =
                encoding_merge(*evidence, encoding_evidence(bytes_of(text, block.size), i == 0));
    }
    free(text);
    return error == -EBADMSG || error == -ESTALE ? 0 : error;
}

/* The odd length comes first, and says "stub" for as long as the header is not on disk. */
static int write_member(struct draft *draft)
{
    struct stream *stream = &draft->stream;
    struct extent *root = &stream->table.root;
    uint64_t length = (HEADER_SIZE + stream->member.size) | STUB_LENGTH;
    /* Until a fresh stub is durable, its old stream could come back under the new payload. */
    int error = stream->status.st_blocks > 0 ? storage->sync(stream->fd) : 0;
    if (!error)
        error = gather_evidence(stream, &root->evidence);
    if (!error)
        error = storage->truncate(stream->fd, length);
    if (!error)
        error = storage->write(stream->fd, sink_bytes(&stream->member), HEADER_SIZE);
    if (error)
        return error;
    if (root->kind != EXTENT_GRAMMAR)
        root->offset = HEADER_SIZE;
    draft->end = round_to_even(length);
    error = switch_slot(draft, true);
    draft->committed_end = length;
    return error;
}

int draft_unstub(struct draft *draft)
{
    struct stream *stream = &draft->stream;
    struct privileges saved;
    if (stream->form != FORM_STUB)
        return 0;
    int error = draft_begin_writing(draft, &saved);
    if (error)
        return error;
    struct slot member = stream->slot;
    error = write_member(draft);
    if (error) {
        stream_make_stub(stream->fd);
        stream->form = FORM_STUB;
        stream->slot = member;
        stream->table.root = member.root;
    } else {
        sink_free(&stream->member);
    }
    draft_end_writing(draft, &saved);
    return error;
}
