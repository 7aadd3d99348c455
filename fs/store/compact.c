/* Drops a stream's dead space in place. The blocks that already lie end to end after the header
 * stay. The rest are to follow them, so whatever is in that zone first moves to the end of the
 * file. Each of the two steps writes only where the last durable state has nothing. */
#include <errno.h>
#include <stdlib.h>

#include "fs/store/draft.h"
#include "fs/store/storage.h"

#define DISK_BLOCK 4096
#define MOVE_BATCH 16

struct piece {
    uint64_t index;
    struct extent extent;
};

struct compaction {
    struct draft *draft;
    const atomic_bool *cancel;
    uint64_t zone_start, zone_end;
    bool in_order;     /* every block so far belongs to the part that stays */
    uint64_t from, to; /* what starts in this range is to move */
    struct sink pieces;
};

static uint64_t disk_use(uint64_t length)
{
    return (length + DISK_BLOCK - 1) / DISK_BLOCK * DISK_BLOCK;
}

bool draft_is_wasteful(const struct draft *draft, uint64_t tolerated)
{
    uint64_t now = disk_use(draft->end), fresh = disk_use(HEADER_SIZE + draft->stream.table.live);
    return draft->stream.form == FORM_STREAM && now > fresh + tolerated && 4 * now > 7 * fresh;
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
    compaction->draft->changed = true;
    if (extent->kind == EXTENT_BRANCH)
        return 1;
    sink_put(&compaction->pieces, &(struct piece){index, *extent}, sizeof(struct piece));
    return sink_status(&compaction->pieces);
}

/* Payloads move unverified: a damaged one stays damaged, and no worse. */
static int move_pieces(struct compaction *compaction)
{
    const struct piece *pieces = (const struct piece *)compaction->pieces.data;
    size_t count = compaction->pieces.size / sizeof *pieces, held = 0;
    struct sealed blocks[MOVE_BATCH] = {0};
    uint64_t indexes[MOVE_BATCH];
    int error = 0;
    for (size_t i = 0; i < count && !error; i++) {
        const struct extent *extent = &pieces[i].extent;
        blocks[held].extent = *extent;
        blocks[held].payload.size = 0;
        indexes[held] = pieces[i].index;
        error = storage_read_exactly(compaction->draft->stream.fd, extent->offset, extent->length,
                                     &blocks[held++].payload);
        if (!error && (held == MOVE_BATCH || i + 1 == count)) {
            error = draft_append_blocks(compaction->draft, blocks, indexes, held);
            held = 0;
        }
        if (compaction->cancel && *compaction->cancel)
            error = -ECANCELED;
    }
    for (size_t i = 0; i < MOVE_BATCH; i++)
        sink_free(&blocks[i].payload);
    return error;
}

/* Moves all that starts in [from, to) to `destination` on, and commits durably. */
static int move(struct compaction *compaction, uint64_t from, uint64_t to, uint64_t destination)
{
    struct draft *draft = compaction->draft;
    struct privileges saved;
    compaction->from = from;
    compaction->to = to;
    compaction->pieces.size = 0;
    int error = table_each(&draft->stream.table, collect, compaction);
    if (!error)
        error = draft_begin_writing(draft, &saved);
    if (error)
        return error;
    draft->end = destination;
    error = move_pieces(compaction);
    draft_end_writing(draft, &saved);
    return error || (!draft->changed && draft_is_durable(draft)) ? error
                                                                 : draft_commit(draft, true);
}

static int trim(struct draft *draft)
{
    struct privileges saved;
    int error = draft_begin_writing(draft, &saved);
    if (error)
        return error;
    error = storage->truncate(draft->stream.fd, draft->end);
    if (!error)
        draft->committed_end = draft->end;
    draft_end_writing(draft, &saved);
    return error;
}

int draft_compact(struct draft *draft, const atomic_bool *cancel)
{
    struct compaction compaction = {draft, cancel, HEADER_SIZE, HEADER_SIZE, .in_order = true};
    int error = draft_commit(draft, false);
    if (error || draft->stream.form != FORM_STREAM)
        return error;
    error = table_each(&draft->stream.table, measure, &compaction);
    if (error)
        return error;
    if (draft->end <= compaction.zone_end)
        return draft_is_durable(draft) ? 0 : draft_commit(draft, true);

    error = move(&compaction, compaction.zone_start, compaction.zone_end, draft->end);
    if (!error)
        error = move(&compaction, compaction.zone_start, UINT64_MAX, compaction.zone_start);
    if (!error)
        error = trim(draft);
    if (error) {
        draft_revert(draft);
        draft->end = round_to_even(draft->committed_end);
    }
    sink_free(&compaction.pieces);
    return error;
}
