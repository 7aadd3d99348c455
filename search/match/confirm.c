/* Confirms a candidate by comparing the tokens around it with the needle. */
#include "search/match/codewords.h"
#include "search/match/match_run.h"

enum agreement { DIFFERS, AGREES, LEAVES_BLOCK }; /* or a negative errno */

struct candidate_token {
    struct codewords codewords;
    size_t first, end; /* its codeword */
    struct bytes token;
};

static inline bool agrees(struct match_run *run, const struct pattern *pattern, ptrdiff_t start,
                          struct bytes token)
{
    struct overlap overlap = pattern_overlap(pattern, start, token);
    size_t agreed = pattern_agreement(pattern, overlap.position, overlap.text, overlap.size);
    run->budget -= (ptrdiff_t)agreed;
    return agreed == overlap.size;
}

/* An occurrence that starts in an earlier block is found there, so here it counts as a mismatch. */
static int compare_back(struct match_run *run, const struct pattern *pattern,
                        const struct candidate_token *candidate, ptrdiff_t start)
{
    for (size_t at = candidate->first; start > 0;) {
        struct bytes token;
        int result = codewords_previous(&candidate->codewords, &at, &token);
        if (result <= 0)
            return result < 0 ? result : DIFFERS;
        start -= (ptrdiff_t)token.size;
        if (!agrees(run, pattern, start, token))
            return DIFFERS;
    }
    return AGREES;
}

static int compare_forward(struct match_run *run, const struct pattern *pattern,
                           const struct candidate_token *candidate, size_t *position)
{
    for (size_t at = candidate->end; *position < pattern->size;) {
        struct bytes token;
        int result = codewords_next(&candidate->codewords, &at, &token);
        if (result <= 0)
            return result < 0 ? result : LEAVES_BLOCK;
        if (!agrees(run, pattern, (ptrdiff_t)*position, token))
            return DIFFERS;
        *position += token.size;
    }
    return AGREES;
}

static int confirm_at(struct match_run *run, struct candidate_token *candidate, size_t needle,
                      ptrdiff_t start)
{
    const struct pattern *pattern = &run->matcher->patterns.each[needle];
    if (run_defer_if_over_budget(run, needle) || !agrees(run, pattern, start, candidate->token))
        return 0;
    size_t position = (size_t)start + candidate->token.size;
    int agreement = compare_back(run, pattern, candidate, start);
    if (agreement == AGREES)
        agreement = compare_forward(run, pattern, candidate, &position);
    if (agreement == LEAVES_BLOCK) {
        if (position > run->block.text_size)
            return -EBADMSG;
        run_defer(run, needle, run->index * BLOCK_TEXT_SIZE + run->block.text_size - position);
    }
    if (agreement != AGREES)
        return MIN(agreement, 0);
    struct hit hit = {run, needle, .in_stream = true, .symbol = candidate->first, .start = start};
    int result = run_report_and_resume(run, &hit);
    candidate->codewords.data = run->block.stream.data;
    return result;
}

int confirm_candidate(struct match_run *run, const struct plan *plan, size_t end)
{
    struct candidate_token candidate = {codewords_of(&run->block), end, end, {0}};
    int result = codewords_previous(&candidate.codewords, &candidate.first, &candidate.token);
    if (result <= 0)
        return result;
    for (uint32_t needles = run->sought; needles; needles &= needles - 1) {
        size_t needle = (size_t)__builtin_ctz(needles), anchor = plan->anchors[needle];
        const struct pattern *pattern = &run->matcher->patterns.each[needle];
        for (size_t i = 0; i < candidate.token.size; i++) {
            if (!pattern_accepts(pattern, anchor, candidate.token.data[i]))
                continue;
            result = confirm_at(run, &candidate, needle, (ptrdiff_t)anchor - (ptrdiff_t)i);
            if (result)
                return result;
        }
    }
    return 0;
}
