/* Confirms a candidate by comparing the tokens around it with the needle. */
#include "search/match/run.h"
#include "search/match/words.h"

enum verdict { DIFFERS, AGREES, LEAVES_BLOCK }; /* or a negative errno */

struct candidate {
    struct words words;
    size_t first, end; /* its codeword */
    struct bytes token;
};

static inline bool agrees(struct run *run, const struct pattern *pattern, ptrdiff_t start,
                          struct bytes token)
{
    struct overlap overlap = pattern_overlap(pattern, start, token);
    size_t agreed = pattern_agreement(pattern, overlap.position, overlap.text, overlap.size);
    run->budget -= (ptrdiff_t)agreed;
    return agreed == overlap.size;
}

/* An occurrence that starts before the block is not this block's to find. */
static int compare_back(struct run *run, const struct pattern *pattern,
                        const struct candidate *candidate, ptrdiff_t start)
{
    for (size_t at = candidate->first; start > 0;) {
        struct bytes token;
        int result = words_previous(&candidate->words, &at, &token);
        if (result <= 0)
            return result < 0 ? result : DIFFERS;
        start -= (ptrdiff_t)token.size;
        if (!agrees(run, pattern, start, token))
            return DIFFERS;
    }
    return AGREES;
}

static int compare_on(struct run *run, const struct pattern *pattern,
                      const struct candidate *candidate, size_t *position)
{
    for (size_t at = candidate->end; *position < pattern->size;) {
        struct bytes token;
        int result = words_next(&candidate->words, &at, &token);
        if (result <= 0)
            return result < 0 ? result : LEAVES_BLOCK;
        if (!agrees(run, pattern, (ptrdiff_t)*position, token))
            return DIFFERS;
        *position += token.size;
    }
    return AGREES;
}

static int confirm_at(struct run *run, struct candidate *candidate, size_t needle, ptrdiff_t start)
{
    const struct pattern *pattern = &run->matcher->patterns.each[needle];
    if (run_overspent(run, needle) || !agrees(run, pattern, start, candidate->token))
        return 0;
    size_t position = (size_t)start + candidate->token.size;
    int verdict = compare_back(run, pattern, candidate, start);
    if (verdict == AGREES)
        verdict = compare_on(run, pattern, candidate, &position);
    if (verdict == LEAVES_BLOCK) {
        if (position > run->block.text_size)
            return -EBADMSG;
        run_defer(run, needle, run->index * BLOCK_TEXT_SIZE + run->block.text_size - position);
    }
    if (verdict != AGREES)
        return MIN(verdict, 0);
    struct hit hit = {run, needle, .in_stream = true, .symbol = candidate->first, .start = start};
    int result = run_report_and_resume(run, &hit);
    candidate->words.data = run->block.stream.data;
    return result;
}

int confirm_candidate(struct run *run, const struct plan *plan, size_t end)
{
    struct candidate candidate = {words_of(&run->block), end, end, {0}};
    int result = words_previous(&candidate.words, &candidate.first, &candidate.token);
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
