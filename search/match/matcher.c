/* Makes matchers, and takes a run through the blocks of a document. */
#include "search/matcher.h"

#include <stdlib.h>

#include "search/match/match_run.h"
#include "search/match/prepared.h"

/* Bytes that confirming may compare for each byte of a block before a sweep takes over. */
#define BUDGET_FACTOR 2
#define BUDGET_MIN 1024

int matcher_new(const struct needle *needles, size_t count, const atomic_bool *cancel,
                struct matcher **out)
{
    if (count == 0 || count > NEEDLES_MAX)
        return -EINVAL;
    struct matcher *matcher = calloc(1, sizeof(*matcher));
    if (!matcher)
        return -ENOMEM;
    int error = -pthread_mutex_init(&matcher->lock, NULL);
    if (error < 0) {
        free(matcher);
        return error;
    }
    matcher->cancel = cancel;
    matcher->patterns.count = count;
    for (size_t i = 0; i < count && error == 0; i++)
        error = pattern_init(&matcher->patterns.each[i], &needles[i]);
    if (error < 0) {
        matcher_free(matcher);
        return error;
    }
    raw_prepare(matcher);
    seam_prepare(matcher);
    *out = matcher;
    return 0;
}

void matcher_free(struct matcher *matcher)
{
    if (!matcher)
        return;
    prepared_free_all(matcher->prepared);
    for (size_t i = 0; i < matcher->patterns.count; i++)
        pattern_free(&matcher->patterns.each[i]);
    pthread_mutex_destroy(&matcher->lock);
    free(matcher);
}

static int search_coded(struct match_run *run)
{
    const struct prepared *prepared;
    int result = prepared_for_book(run->matcher, run->block.book, &prepared);
    return result < 0 ? result : coded_search(run, prepared->plan);
}

struct grammar_visit {
    struct match_run *run;
    size_t needle;
};

static int report_offset(void *context, uint64_t offset)
{
    const struct grammar_visit *visit = context;
    return run_report(visit->run, &(struct hit){visit->run, visit->needle, .offset = offset});
}

static int search_grammar(struct match_run *run, uint64_t end)
{
    const struct document *document = run->document;
    if (grammar_text_size(document->grammar, document->grammar_text) != document->size)
        return -EBADMSG;
    const struct prepared *prepared;
    int result = run_cancelled(run)
                     ? -ECANCELED
                     : prepared_for_grammar(run->matcher, document->grammar, &prepared);
    uint64_t from = run->index * BLOCK_TEXT_SIZE, to = MIN(end * BLOCK_TEXT_SIZE, document->size);
    for (size_t i = 0; i < run->matcher->patterns.count && result == 0; i++) {
        if (!grammar_hits_in(prepared->hits[i], document->grammar_text))
            continue;
        if (!run->handler && to - from == document->size)
            return 1;
        result = grammar_hits_each(prepared->hits[i], document->grammar_text, from, to,
                                   report_offset, &(struct grammar_visit){run, i});
    }
    return result;
}

/* Unless a needle is all zeros, it can start only as far from a hole's end as it has zeros. */
static void defer_hole(struct match_run *run, uint64_t hole_end)
{
    uint64_t start = run->index * BLOCK_TEXT_SIZE;
    for (size_t i = 0; i < run->matcher->patterns.count; i++) {
        const struct pattern *pattern = &run->matcher->patterns.each[i];
        bool anywhere = pattern->zeros == pattern->size || pattern->zeros > hole_end - start;
        run_defer(run, i, anywhere ? start : hole_end - pattern->zeros);
    }
}

/* Searches the block at run->index, or the hole that starts there, and moves past it. */
static int search_next(struct match_run *run, uint64_t end)
{
    int result = run_cancelled(run) ? -ECANCELED : run_fetch(run, run->index);
    if (result < 0)
        return result;
    uint64_t blocks = document_blocks(run->document), next = run->index + 1;
    if (run->block.kind == BLOCK_HOLE) {
        next = run->index + MIN((uint64_t)MAX(run->alike, 1), blocks - run->index);
        defer_hole(run, MIN(next * BLOCK_TEXT_SIZE, run->document->size));
    } else {
        run->sought = UINT32_MAX >> (NEEDLES_MAX - run->matcher->patterns.count);
        run->budget = BUDGET_FACTOR * (ptrdiff_t)run->block.text_size + BUDGET_MIN;
        result = run->block.kind == BLOCK_RAW ? raw_search(run) : search_coded(run);
        if (result == 0 && next < blocks)
            result = seam_test(run);
    }
    if (result == 0 && run->deferred)
        result = sweep_deferred(run, MIN(next, end) * BLOCK_TEXT_SIZE);
    run->index = next;
    return result;
}

int matcher_run(struct matcher *matcher, struct document *document, uint64_t first, uint64_t end,
                hit_handler handler, void *context)
{
    /* Clearing all of it would cost a small document as much as its scan. */
    struct match_run run;
    run.matcher = matcher;
    run.document = document;
    run.handler = handler;
    run.context = context;
    run.fetched = run.decoded = run.cursor.block = NO_BLOCK;
    run.text = NULL;
    run.deferred = run.swept = 0;
    run.index = first;
    end = MIN(end, document_blocks(document));
    if (document->grammar && first < end)
        return search_grammar(&run, end);
    int result = 0;
    while (run.index < end && result == 0)
        result = search_next(&run, end);
    if (run.text)
        free(run.text);
    return result;
}
