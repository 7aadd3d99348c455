/* Decides the candidates that run past their block or are too many to confirm, by reading their
 * text in order: with shift-and for a short needle, and Knuth-Morris-Pratt for a long one. A sweep
 * goes on where the last one stopped, so runs and periodic text take linear time however long the
 * needle is. */
#include "search/match/match_run.h"

/* Most sweeps end within a few bytes, so the text is read in pieces that start small. */
#define FIRST_PIECE 256
#define PIECE_MAX 4096

/* Each of these reads text until just after an occurrence ends, and returns whether one did. */
static bool feed_short(const struct pattern *pattern, uint64_t *state, struct bytes *text)
{
    uint64_t now = *state, whole = UINT64_C(1) << (pattern->size - 1), ended = 0;
    size_t used = 0;
    while (used < text->size && !ended) {
        now = (now << 1 | 1) & pattern->positions[text->data[used++]];
        ended = now & whole;
    }
    *state = now & ~whole;
    *text = bytes_of(text->data + used, text->size - used);
    return ended;
}

static bool feed_long(const struct pattern *pattern, uint64_t *state, struct bytes *text)
{
    size_t matched = *state, used = 0;
    while (used < text->size && matched < pattern->size) {
        uint8_t byte = text->data[used++];
        while (matched > 0 && pattern->text[matched] != byte)
            matched = pattern->borders[matched];
        matched += pattern->text[matched] == byte;
    }
    *state = matched < pattern->size ? matched : pattern->borders[matched];
    *text = bytes_of(text->data + used, text->size - used);
    return matched == pattern->size;
}

/* Every occurrence that starts before this offset has been reported. */
static uint64_t reported_until(const struct pattern *pattern, const struct text_sweep *sweep)
{
    if (pattern->borders || sweep->state == 0)
        return sweep->at - sweep->state;
    return sweep->at - (uint64_t)(64 - __builtin_clzll(sweep->state));
}

static int sweep_piece(struct match_run *run, size_t needle, struct bytes text)
{
    const struct pattern *pattern = &run->matcher->patterns.each[needle];
    struct text_sweep *sweep = &run->sweeps[needle];
    sweep->at += text.size;
    int result = 0;
    while (result == 0 && (pattern->borders ? feed_long(pattern, &sweep->state, &text)
                                            : feed_short(pattern, &sweep->state, &text))) {
        struct hit hit = {run, needle, .offset = sweep->at - text.size - pattern->size};
        result = run_report(run, &hit);
    }
    return result;
}

static int sweep_needle(struct match_run *run, size_t needle, uint64_t from, uint64_t to)
{
    const struct pattern *pattern = &run->matcher->patterns.each[needle];
    struct text_sweep *sweep = &run->sweeps[needle];
    uint64_t size = run->document->size, end = MIN(to + pattern->size - 1, size);
    if (from >= to || from + pattern->size > size)
        return 0;
    if (!(run->swept >> needle & 1) || sweep->at < from)
        *sweep = (struct text_sweep){.at = from};
    run->swept |= 1u << needle;
    int result = 0;
    for (size_t piece = FIRST_PIECE;
         result == 0 && sweep->at < end && reported_until(pattern, sweep) < to;
         piece = MIN(2 * piece, PIECE_MAX)) {
        uint8_t text[PIECE_MAX];
        struct buffer out = {text, MIN(piece, end - sweep->at)};
        result = run_cancelled(run) ? -ECANCELED : run_read(run, sweep->at, out);
        if (result == 0)
            result = sweep_piece(run, needle, bytes_of(text, out.size));
    }
    return result;
}

int sweep_deferred(struct match_run *run, uint64_t to)
{
    int result = 0;
    for (; run->deferred && result == 0; run->deferred &= run->deferred - 1) {
        size_t needle = (size_t)__builtin_ctz(run->deferred);
        result = sweep_needle(run, needle, run->deferred_from[needle], to);
    }
    return result;
}
