/* Calls the handler with each hit, and finds the hit's offset and text when it asks. */
#include "search/match/codewords.h"
#include "search/match/match_run.h"

/* Up to this much text around a hit is decoded from its codeword outwards, without its offset. */
#define NEARBY_MAX 2048

int run_report(struct match_run *run, struct hit *hit)
{
    if (!run->handler)
        return 1;
    if (run_cancelled(run))
        return -ECANCELED;
    int result = run->handler(run->context, hit);
    run->fetched = NO_BLOCK;
    return result;
}

/* A handler may have fetched any number of blocks. Places in the stream stay in use, so it may have
 * moved but must not have changed. */
static int fetch_scanned(struct match_run *run)
{
    run->fetched = NO_BLOCK;
    int error = run_fetch(run, run->index);
    bool same = run->block.kind == run->scanned.kind && run->block.book == run->scanned.book &&
                run->block.stream.size == run->scanned.stream.size;
    return error < 0 || same ? error : -EBADMSG;
}

int run_report_and_resume(struct match_run *run, struct hit *hit)
{
    run->scanned = run->block;
    int result = run_report(run, hit);
    return result ? result : fetch_scanned(run);
}

size_t hit_needle(const struct hit *hit)
{
    return hit->needle;
}

/* The offset in its block of the codeword that starts at a symbol. Hits come in order, so with the
 * cursor a block is passed over only once. */
static ssize_t offset_of(struct offset_cursor *cursor, const struct codewords *codewords,
                         size_t symbol)
{
    for (;; cursor->symbol += RANKS_BATCH) {
        struct rank_batch ranks;
        codewords_ranks(codewords, cursor->symbol, &ranks);
        size_t offset = cursor->offset, left = symbol - cursor->symbol;
        uint64_t wanted = left < RANKS_BATCH ? (UINT64_C(1) << left) - 1 : UINT64_MAX;
        for (wanted &= ranks.stoppers; wanted; wanted &= wanted - 1) {
            uint32_t rank = ranks.each[__builtin_ctzll(wanted)];
            if (rank == codewords->book->count)
                return -EBADMSG;
            offset += codebook_token(codewords->book, rank).size;
        }
        if (left < RANKS_BATCH)
            return (ssize_t)offset;
        cursor->offset = offset;
    }
}

int64_t hit_offset(struct hit *hit)
{
    if (!hit->in_stream)
        return (int64_t)hit->offset;
    struct match_run *run = hit->run;
    if (run->cursor.block != run->index || run->cursor.symbol > hit->symbol)
        run->cursor = (struct offset_cursor){.block = run->index};
    int error = fetch_scanned(run);
    if (error < 0)
        return error;
    struct codewords codewords = codewords_of(&run->block);
    ssize_t token = offset_of(&run->cursor, &codewords, hit->symbol);
    if (token < 0)
        return token;
    ssize_t offset = token - hit->start;
    size_t size = run->matcher->patterns.each[hit->needle].size;
    if (offset < 0 || (size_t)offset + size > run->block.text_size)
        return -EBADMSG;
    return (int64_t)(run->index * BLOCK_TEXT_SIZE) + offset;
}

/* Like hit_text, but returns -ERANGE if that takes another block. */
static ssize_t text_nearby(struct hit *hit, size_t before, size_t onwards, struct sink *text)
{
    struct match_run *run = hit->run;
    int result = fetch_scanned(run);
    if (result < 0)
        return result;
    struct codewords codewords = codewords_of(&run->block);
    struct bytes token;
    size_t at = hit->symbol;
    ptrdiff_t lead = -hit->start; /* from the token at `at` to the occurrence */
    for (; lead < (ptrdiff_t)before; lead += (ptrdiff_t)token.size) {
        result = codewords_previous(&codewords, &at, &token);
        if (result < 0 || (result == 0 && run->index > 0))
            return result < 0 ? result : -ERANGE;
        if (result == 0)
            break;
    }
    before = MIN(before, (size_t)lead);
    size_t skipped = (size_t)lead - before, wanted = before + onwards;
    uint8_t *room = sink_reserve(text, wanted);
    if (!room)
        return -ENOMEM;
    for (; text->size < wanted && (result = codewords_next(&codewords, &at, &token)) > 0;
         skipped = 0) {
        size_t size = MIN(token.size - skipped, wanted - text->size);
        memcpy(room + text->size, token.data + skipped, size);
        text->size += size;
    }
    if (result < 0)
        return result;
    bool cut_short = text->size < wanted && run->index + 1 < document_blocks(run->document);
    return cut_short ? -ERANGE : (ssize_t)before;
}

ssize_t hit_text(struct hit *hit, size_t before, size_t after, struct sink *text)
{
    struct match_run *run = hit->run;
    size_t size = run->matcher->patterns.each[hit->needle].size;
    text->size = 0;
    if (hit->in_stream && before <= NEARBY_MAX && after <= NEARBY_MAX) {
        ssize_t start = text_nearby(hit, before, size + after, text);
        if (start != -ERANGE)
            return start;
        text->size = 0;
    }
    int64_t offset = hit_offset(hit);
    if (offset < 0)
        return offset;
    before = MIN(before, (uint64_t)offset);
    size += before + MIN(after, run->document->size - (uint64_t)offset - size);
    uint8_t *room = sink_reserve(text, size);
    if (!room)
        return -ENOMEM;
    run->fetched = NO_BLOCK;
    int error = run_read(run, (uint64_t)offset - before, (struct buffer){room, size});
    if (error < 0)
        return error;
    text->size = size;
    return (ssize_t)before;
}
