/* Finds candidates on the codewords, and decodes a window around each. Where candidates come so
 * thick, or lines run so long, that windows would cost more, it decodes whole blocks instead. */
#include "search/query/term_plan.h"

#include <errno.h>
#include <stdlib.h>

#include "search/query/scratch.h"
#include "search/query/view_reader.h"

/* One character of a view may take this many times its size when stored. */
#define STORED_PER_VIEWED 4
/* What composition holds back at the end of a window. */
#define UNSTABLE_MAX ((MARKS_MAX + 2) * UTF8_MAX)

/* A window grows until it holds the start of a character, or for a regex the line. Its limit is
 * below half a block, which decoded_search.c relies on. */
#define BOUNDARY_MARGIN 16
#define LINE_MARGIN 64
#define ELASTIC_MARGIN 24
#define MARGIN_GROWTH 4
#define MARGIN_MAX 16384

/* Costs are in bytes that could have been decoded and searched in the same time. */
#define CANDIDATE_COST 48
#define WINDOW_COST 128
#define WINDOW_BYTE_COST 2
#define OFFSET_COST 256
#define REVIEW_COST_MIN 1024
#define REVIEW_COST_MAX BLOCK_TEXT_SIZE
#define SCAN_BLOCKS_MIN 4
#define SCAN_BLOCKS_MAX 256

enum candidate_verdict { REJECTED, CONFIRMED, UNDECIDED };

struct confirmation {
    const struct term_plan *plan;
    struct scratch *scratch;
    uint64_t cost;        /* since the last review of whether windows still pay */
    uint64_t review_cost; /* the cost at which the next review is due */
    uint64_t offset;      /* of the candidate at the last review */
    size_t margin;        /* the size of window to try first */
};

static bool may_be_inside_cluster(const struct text_pattern *pattern)
{
    struct bytes text = sink_bytes(&pattern->text);
    size_t start = 0, end = text.size;
    return pattern->view.composed && (unicode_is_mark(utf8_next(text, &start)) ||
                                      unicode_may_take_mark(utf8_previous(text, &end)));
}

static enum term_strategy choose_strategy(struct term_plan *plan)
{
    const struct text_pattern *pattern = &plan->pattern;
    if (plan->needles.count == 0)
        return TERM_STRATEGY_NEVER;
    enum encoding encoding = pattern->view.encoding;
    if (!plan->needles.whole || !(charset_is_utf8(encoding) || charset_is_bytewise(encoding)))
        return TERM_STRATEGY_CONFIRM;
    bool marks_matter = charset_is_utf8(encoding) && may_be_inside_cluster(pattern);
    if (plan->needles.count == 1 && !(pattern->flags & TERM_WORD) && !marks_matter)
        return TERM_STRATEGY_EXACT;
    size_t start = 0;
    plan->neighbours_decide =
        !pattern->morphemes && !unicode_is_mark(utf8_next(sink_bytes(&pattern->text), &start));
    return TERM_STRATEGY_CONFIRM;
}

static int make_plan(struct term_plan *plan, struct term term, enum encoding encoding,
                     enum escapes escapes, const atomic_bool *cancel, struct sink *why)
{
    struct text_pattern *pattern = &plan->pattern;
    plan->term = term;
    int error = text_pattern_init_escaped(pattern, term, encoding, escapes, cancel, why);
    plan->elastic = pattern->approximate || (escapes && !pattern->regex);
    size_t needed = pattern->text.size + pattern->context;
    plan->reach = plan->elastic ? charset_unit(encoding) * (needed + ELASTIC_MARGIN)
                                : STORED_PER_VIEWED * needed;
    if (error == 0)
        error = charset_load(pattern->view.encoding);
    if (error == 0)
        error = needles_of_pattern(&plan->needles, pattern);
    if (error < 0) {
        plan->strategy = TERM_STRATEGY_DECODE;
        return error == -ENODATA ? 0 : error;
    }
    /* An odd needle may be the last mark of a cluster. */
    if (!plan->elastic && (plan->needles.count > 1 || !plan->needles.whole))
        plan->reach += UNSTABLE_MAX;
    plan->strategy = choose_strategy(plan);
    if (plan->strategy == TERM_STRATEGY_NEVER)
        return 0;
    return matcher_new(plan->needles.list, plan->needles.count, cancel, &plan->matcher);
}

static int new_plan(struct term term, enum encoding encoding, enum escapes escapes,
                    const atomic_bool *cancel, struct term_plan **out, struct sink *why)
{
    struct term_plan *plan = calloc(1, sizeof(*plan));
    if (!plan)
        return -ENOMEM;
    struct sink unread = {0};
    int error = make_plan(plan, term, encoding, escapes, cancel, why ? why : &unread);
    sink_free(&unread);
    if (error < 0)
        term_plan_free(plan);
    else
        *out = plan;
    return error;
}

int term_plan_new(struct term term, enum encoding encoding, const atomic_bool *cancel,
                  struct term_plan **out, struct sink *why)
{
    return new_plan(term, encoding, ESCAPES_NONE, cancel, out, why);
}

void term_plan_free(struct term_plan *plan)
{
    if (!plan)
        return;
    for (size_t i = 0; i < ESCAPE_KINDS; i++)
        term_plan_free(plan->escaped[i]);
    if (plan->matcher)
        matcher_free(plan->matcher);
    needles_free(&plan->needles);
    text_pattern_free(&plan->pattern);
    free(plan);
}

/* The judges return a verdict or a negative errno. */

static int judge_by_neighbours(struct confirmation *confirmation, struct hit *hit)
{
    const struct term_plan *plan = confirmation->plan;
    struct sink *stored = &confirmation->scratch->stored;
    bool words = plan->pattern.flags & TERM_WORD;
    ssize_t start = hit_text(hit, words, words ? 1 : UTF8_MAX, stored);
    if (start < 0)
        return (int)start;
    size_t end = (size_t)start + plan->needles.list[0].text.size;
    if (!words)
        return end < stored->size && unicode_is_mark(utf8_next(sink_bytes(stored), &end))
                   ? UNDECIDED
                   : CONFIRMED;
    uint8_t before = start > 0 ? stored->data[start - 1] : ' ';
    uint8_t after = end < stored->size ? stored->data[end] : ' ';
    if ((before < 0x80 && unicode_is_word(before)) || (after < 0x80 && unicode_is_word(after)))
        return REJECTED;
    return before < 0x80 && after < 0x80 ? CONFIRMED : UNDECIDED;
}

/* Narrows `part` to what the pattern needs of the stored bytes around a candidate at `start`.
 * Returns false if they are too few. */
static bool frame(const struct term_plan *plan, struct passage stored, size_t start,
                  struct span *part)
{
    enum encoding encoding = plan->pattern.view.encoding;
    *part = (struct span){0, stored.text.size};
    if (!plan->pattern.regex) {
        if (stored.open_start)
            part->start = charset_boundary(encoding, stored.text, start - plan->reach);
        return part->start != NOWHERE;
    }
    size_t line_start = charset_line_start(encoding, stored.text, start);
    size_t line_end = charset_next_newline(encoding, stored.text, start);
    if (line_start != NOWHERE)
        part->start = line_start;
    if (line_end != NOWHERE)
        part->end = line_end + charset_unit(encoding);
    return (line_start != NOWHERE || !stored.open_start) &&
           (line_end != NOWHERE || !stored.open_end);
}

static int judge_part(struct confirmation *confirmation, struct passage stored, struct span part)
{
    const struct text_pattern *pattern = &confirmation->plan->pattern;
    struct sink *text = &confirmation->scratch->text;
    struct passage passage = {
        .open_start = stored.open_start && !pattern->regex,
        .open_end = stored.open_end && !pattern->regex,
    };
    int error =
        view_of(pattern->view, bytes_of(stored.text.data + part.start, part.end - part.start),
                !stored.open_start && part.start == 0, !passage.open_end, text);
    if (error < 0)
        return error;
    passage.text = sink_bytes(text);
    size_t from = passage.open_start ? pattern->context : 0;
    struct span found;
    return text_pattern_find(pattern, passage, &from, &found);
}

static int judge_by_window(struct confirmation *confirmation, struct hit *hit)
{
    const struct term_plan *plan = confirmation->plan;
    struct sink *stored = &confirmation->scratch->stored;
    bool lines = plan->pattern.regex;
    size_t needle_size = plan->needles.list[hit_needle(hit)].text.size;
    for (size_t margin = confirmation->margin; margin <= MARGIN_MAX; margin *= MARGIN_GROWTH) {
        size_t before = lines ? margin : plan->reach + margin;
        size_t after = lines ? margin : plan->reach + UNSTABLE_MAX;
        ssize_t start = hit_text(hit, before, after, stored);
        if (start < 0)
            return (int)start;
        confirmation->cost += WINDOW_COST + WINDOW_BYTE_COST * stored->size;
        struct passage window = {sink_bytes(stored), (size_t)start == before,
                                 stored->size == (size_t)start + needle_size + after};
        struct span part;
        if (frame(plan, window, (size_t)start, &part)) {
            if (lines)
                confirmation->margin =
                    MAX(MIN(part.end - part.start, margin) & ~(size_t)1, LINE_MARGIN);
            return judge_part(confirmation, window, part);
        }
    }
    return UNDECIDED;
}

/* Judges a candidate at `start` of a window, or says on which side the window is too short. */
static int judge_elastic_window(struct confirmation *confirmation, struct passage window,
                                size_t start, bool *short_before)
{
    const struct text_pattern *pattern = &confirmation->plan->pattern;
    struct sink *text = &confirmation->scratch->text;
    size_t first = 0;
    *short_before = true;
    if (window.open_start) {
        first = charset_boundary(pattern->view.encoding, window.text, start / 4);
        if (first == NOWHERE)
            return UNDECIDED;
    }
    struct bytes stored = bytes_of(window.text.data + first, window.text.size - first);
    int error = view_of(pattern->view, bytes_of(stored.data, start - first), !window.open_start,
                        true, text);
    if (error < 0)
        return error;
    size_t candidate = text->size;
    size_t from =
        text_pattern_lead(pattern, (struct passage){sink_bytes(text), window.open_start, true});
    if (from == NOWHERE)
        return UNDECIDED;
    *short_before = false;
    if ((error = view_of(pattern->view, stored, !window.open_start, !window.open_end, text)) < 0)
        return error;
    window.text = sink_bytes(text);
    struct span found;
    int result = text_pattern_find(pattern, window, &from, &found);
    bool settled = from > candidate && text->size > candidate;
    return result != 0 || settled || !window.open_end ? result : UNDECIDED;
}

static int judge_elastic(struct confirmation *confirmation, struct hit *hit)
{
    const struct term_plan *plan = confirmation->plan;
    struct sink *stored = &confirmation->scratch->stored;
    size_t needle_size = plan->needles.list[hit_needle(hit)].text.size;
    size_t before = plan->reach, after = plan->reach;
    int verdict = UNDECIDED;
    while (verdict == UNDECIDED && MAX(before, after) <= MARGIN_MAX) {
        ssize_t start = hit_text(hit, before, after, stored);
        if (start < 0)
            return (int)start;
        confirmation->cost += WINDOW_COST + WINDOW_BYTE_COST * stored->size;
        struct passage window = {sink_bytes(stored), (size_t)start == before,
                                 stored->size == (size_t)start + needle_size + after};
        bool short_before;
        verdict = judge_elastic_window(confirmation, window, (size_t)start, &short_before);
        *(short_before ? &before : &after) *= MARGIN_GROWTH;
    }
    return verdict;
}

static int judge(struct confirmation *confirmation, struct hit *hit)
{
    const struct term_plan *plan = confirmation->plan;
    if (plan->neighbours_decide && hit_needle(hit) == 0) {
        int verdict = judge_by_neighbours(confirmation, hit);
        if (verdict != UNDECIDED)
            return verdict;
    }
    if (charset_is_utf16(plan->pattern.view.encoding)) {
        int64_t offset = hit_offset(hit);
        confirmation->cost += OFFSET_COST;
        if (offset < 0 || offset % 2 != 0)
            return offset < 0 ? (int)offset : REJECTED;
    }
    return plan->elastic ? judge_elastic(confirmation, hit) : judge_by_window(confirmation, hit);
}

static int on_candidate(void *context, struct hit *hit)
{
    struct confirmation *confirmation = context;
    if (!confirmation->scratch && !(confirmation->scratch = scratch_get()))
        return -ENOMEM;
    int verdict = judge(confirmation, hit);
    if (verdict < 0 || verdict == CONFIRMED)
        return verdict;
    confirmation->cost += CANDIDATE_COST;
    if (verdict == REJECTED && confirmation->cost < confirmation->review_cost)
        return 0;

    int64_t offset = hit_offset(hit);
    if (offset < 0)
        return (int)offset;
    bool pays = (uint64_t)offset >= confirmation->offset + confirmation->cost;
    confirmation->offset = MAX((uint64_t)offset, confirmation->offset);
    confirmation->cost = 0;
    return verdict == REJECTED && pays ? 0 : UNDECIDED;
}

static int confirm_candidates(const struct term_plan *plan, struct document *document,
                              uint64_t first, uint64_t end)
{
    for (uint64_t stride = SCAN_BLOCKS_MIN; first < end;) {
        struct confirmation confirmation = {
            .plan = plan,
            .review_cost = MIN(REVIEW_COST_MIN + document->size / 2, REVIEW_COST_MAX),
            .offset = first * BLOCK_TEXT_SIZE,
            .margin = plan->pattern.regex ? LINE_MARGIN : BOUNDARY_MARGIN,
        };
        int result = matcher_run(plan->matcher, document, first, end, on_candidate, &confirmation);
        if (confirmation.scratch)
            scratch_trim(confirmation.scratch);
        if (result != UNDECIDED)
            return result;
        /* A grammar reports one needle after another, so no block is known to be done. */
        if (document->grammar)
            return search_decoded(plan, document, first, &end);
        /* Candidates that cross seams may be reported after those of the blocks that they reach. */
        uint64_t block = MIN(confirmation.offset / BLOCK_TEXT_SIZE, end - 1);
        uint64_t behind = 1 + plan->reach / BLOCK_TEXT_SIZE;
        bool at_once = block - first < SCAN_BLOCKS_MIN;
        stride = at_once ? MIN(2 * stride, SCAN_BLOCKS_MAX) : SCAN_BLOCKS_MIN;
        uint64_t scanned = MIN(block + stride, end);
        result = search_decoded(plan, document, block - MIN(behind, block - first), &scanned);
        if (result != 0)
            return result;
        first = scanned;
    }
    return 0;
}

static int search_in_view(const struct term_plan *plan, struct document *document, uint64_t first,
                          uint64_t end)
{
    if (plan->strategy == TERM_STRATEGY_NEVER)
        return 0;
    if (plan->strategy == TERM_STRATEGY_EXACT)
        return matcher_run(plan->matcher, document, first, end, NULL, NULL);
    if (plan->strategy == TERM_STRATEGY_CONFIRM)
        return confirm_candidates(plan, document, first, end);
    return search_decoded(plan, document, first, &end);
}

/* Threads that need it at once may each make one. The first to finish is kept. */
static int escaped_plan(struct term_plan *plan, enum escapes escapes, struct term_plan **out)
{
    if ((*out = plan->escaped[escapes]))
        return 0;
    struct term_plan *made = NULL;
    int error = new_plan(plan->term, plan->pattern.view.encoding, escapes, plan->pattern.cancel,
                         &made, NULL);
    if (error == 0 && atomic_compare_exchange_strong(&plan->escaped[escapes], out, made))
        *out = made;
    else
        term_plan_free(made);
    return error;
}

int term_plan_search(struct term_plan *plan, struct document *document, uint64_t first,
                     uint64_t end)
{
    if (first >= end)
        return 0;
    /* Escapes matter only if there is no hit. But a long search lets go of the first block, so then
     * they are asked about beforehand. A hit stands even if that fails. */
    enum encoding encoding = plan->pattern.view.encoding;
    bool early = first == 0 && end > DOCUMENT_BLOCKS_HELD;
    int escapes = early ? escapes_of_document(document, encoding) : ESCAPES_NONE;
    int result = search_in_view(plan, document, first, end);
    if (result == 0 && !early)
        escapes = escapes_of_document(document, encoding);
    if (result != 0 || escapes <= ESCAPES_NONE)
        return result != 0 ? result : escapes;
    struct term_plan *escaped;
    result = escaped_plan(plan, escapes, &escaped);
    return result < 0 ? result : search_in_view(escaped, document, first, end);
}

int term_plan_patterns(struct term_plan *plan, struct document *document,
                       const struct text_pattern **patterns, size_t *count)
{
    patterns[(*count)++] = &plan->pattern;
    int escapes = escapes_of_document(document, plan->pattern.view.encoding);
    struct term_plan *escaped = NULL;
    int error = escapes <= ESCAPES_NONE ? escapes : escaped_plan(plan, escapes, &escaped);
    if (escaped)
        patterns[(*count)++] = &escaped->pattern;
    return error;
}
