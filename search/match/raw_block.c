/* Searches a raw block with the filter, as if each byte were a codeword. */
#include "search/match/filter_scan.h"
#include "search/match/match_run.h"

#define WANTED_MARKS 4

void raw_prepare(struct matcher *matcher)
{
    struct filter_builder builder;
    filter_begin(&builder);
    for (size_t i = 0; i < matcher->patterns.count; i++) {
        const struct pattern *pattern = &matcher->patterns.each[i];
        size_t stretch = pattern_rare_stretch(pattern, FILTER_WIDTH);
        size_t anchor = MIN(stretch + FILTER_BEFORE, pattern->head - 1);
        struct shape shape;
        for (size_t place = 0; place < FILTER_WIDTH; place++)
            shape.places[place] = pattern_set(pattern, (ptrdiff_t)(anchor + place) - FILTER_BEFORE);
        filter_add(&builder, &shape);
        matcher->raw_anchors[i] = (uint8_t)anchor;
    }
    filter_finish(&builder, 8, &matcher->raw_filter);
}

static int confirm_place(struct match_run *run, size_t place)
{
    for (uint32_t needles = run->sought; needles; needles &= needles - 1) {
        size_t needle = (size_t)__builtin_ctz(needles), anchor = run->matcher->raw_anchors[needle];
        if (place < anchor || run_defer_if_over_budget(run, needle))
            continue;
        const struct pattern *pattern = &run->matcher->patterns.each[needle];
        size_t start = place - anchor, size = MIN(pattern->size, run->block.stream.size - start);
        size_t agreed = pattern_agreement(pattern, 0, run->block.stream.data + start, size);
        run->budget -= (ptrdiff_t)agreed;
        struct hit hit = {run, needle, .offset = run->index * BLOCK_TEXT_SIZE + start};
        if (agreed == pattern->size) {
            int result = run_report_and_resume(run, &hit);
            if (result)
                return result;
        } else if (agreed == size) {
            run_defer(run, needle, hit.offset);
        }
    }
    return 0;
}

int raw_search(struct match_run *run)
{
    size_t at = 0, size = run->block.stream.size;
    int result = 0;
    for (; at < MIN(FILTER_BEFORE, size) && result == 0; at++)
        result = confirm_place(run, at);
    while (at < size && run->sought && result == 0) {
        struct marks marks;
        size_t start = at;
        at = filter_scan(&run->matcher->raw_filter, run->block.stream.data, at, size, WANTED_MARKS,
                         &marks);
        uint16_t places[PLACES_MAX];
        size_t count = marks_list(&marks, places);
        for (size_t i = 0; i < count && result == 0; i++)
            result = confirm_place(run, start + places[i]);
    }
    return result;
}
