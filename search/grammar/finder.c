/* Chooses how to search. The climb from a core is quickest by far when the core is rare, which is
 * only known by trying, so it gets a budget of steps: a fraction of what a sweep would cost. When
 * that runs out, more of the pattern is parsed, and when there is no more, the sweep takes over. */
#include "search/grammar/finder.h"

#include <errno.h>

#include "codec/base/cancel.h"
#include "search/grammar/grammar_hits.h"

/* This much of ordinary text has a core that is all but unique. Periodic text needs more. */
#define PARSED_FIRST 256
#define PARSED_GROWTH 16

#define STEPS_MIN 1024
#define STEPS_PER_PATTERN_BYTE 4
#define SYMBOLS_PER_STEP 8

static int find_by_cores(struct grammar_hits *hits, const struct grammar_index *index,
                         struct bytes pattern, const atomic_bool *cancel)
{
    int64_t steps = STEPS_MIN + STEPS_PER_PATTERN_BYTE * (int64_t)pattern.size +
                    index->grammar->symbol_count / SYMBOLS_PER_STEP;
    for (size_t parsed = PARSED_FIRST;; parsed *= PARSED_GROWTH) {
        if (is_cancelled(cancel))
            return -ECANCELED;
        int error = hits_by_adjacency(hits, index, pattern, MIN(parsed, pattern.size), steps);
        if (error != -EAGAIN || parsed >= pattern.size)
            return error;
    }
}

int grammar_find(const struct grammar_index *index, const struct needle *needle,
                 const atomic_bool *cancel, struct grammar_hits **out)
{
    if (needle->text.size == 0 || (needle->sets && needle->text.size > NEEDLE_SETS_MAX))
        return -EINVAL;
    struct grammar_hits *hits = hits_new(index->grammar);
    if (!hits)
        return -ENOMEM;
    int error = needle->sets ? -EAGAIN : find_by_cores(hits, index, needle->text, cancel);
    if (error == -EAGAIN)
        error = hits_by_rule_sweep(hits, needle, cancel);
    if (error < 0) {
        grammar_hits_free(hits);
        return error;
    }
    *out = hits;
    return 0;
}
