/* Tells from a few bytes on each side of a seam whether the head of a needle may cross it. */
#include "search/match/match_run.h"

/* Looking further costs every seam more, and saves a sweep at fewer and fewer. */
#define SEAM_REACH 8

void seam_prepare(struct matcher *matcher)
{
    for (size_t i = 0; i < matcher->patterns.count; i++) {
        const struct pattern *pattern = &matcher->patterns.each[i];
        for (ptrdiff_t position = 1; position < (ptrdiff_t)pattern->head; position++) {
            struct set_members firsts;
            set_list(pattern_set(pattern, position - 1), &firsts);
            struct byte_set seconds = pattern_set(pattern, position);
            for (size_t j = 0; j < firsts.count; j++)
                set_merge(&matcher->pairs[firsts.each[j]], &seconds);
        }
    }
}

/* The most bytes that an occurrence could have before the seam, given the text around it. */
static size_t longest_lead(const struct pattern *pattern, struct bytes around)
{
    size_t lead = pattern->head - 1;
    for (; lead > 0; lead--) {
        struct overlap overlap = pattern_overlap(pattern, (ptrdiff_t)lead - SEAM_REACH, around);
        if (pattern_agreement(pattern, overlap.position, overlap.text, overlap.size) ==
            overlap.size)
            break;
    }
    return lead;
}

int seam_test(struct match_run *run)
{
    const struct matcher *matcher = run->matcher;
    uint64_t seam = (run->index + 1) * BLOCK_TEXT_SIZE;
    uint8_t text[2 * SEAM_REACH];
    struct buffer around = {text, SEAM_REACH + MIN(SEAM_REACH, run->document->size - seam)};
    int error = run_read(run, seam - SEAM_REACH, around);
    if (error < 0 || !byte_set_has(&matcher->pairs[text[SEAM_REACH - 1]], text[SEAM_REACH]))
        return error;
    for (size_t i = 0; i < matcher->patterns.count; i++) {
        size_t lead = longest_lead(&matcher->patterns.each[i], bytes_of(text, around.size));
        if (lead > 0)
            run_defer(run, i, seam - lead);
    }
    return 0;
}
