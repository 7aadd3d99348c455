/* Finds the candidates in a block of codewords, by the filter or by the automaton. */
#include "search/match/codewords.h"
#include "search/match/filter_scan.h"
#include "search/match/match_run.h"

/* Work is done in batches that start small, because the first candidate often ends the run. */
#define FIRST_MARKS 1
#define MARKS_GROWTH 2
#define SYMBOLS_MAX 1024

/* Filters the places of symbols from FILTER_BEFORE to `end`. They are `unpacked` from `base` on, or
 * else they are the stream itself, which moves whenever a handler has run. */
static inline int filter_symbols(struct match_run *run, const struct plan *plan,
                                 const uint8_t *unpacked, size_t base, size_t end)
{
    for (size_t at = FILTER_BEFORE, wanted = FIRST_MARKS; at < end && run->sought;) {
        const uint8_t *symbols = unpacked ? unpacked : run->block.stream.data;
        struct marks marks;
        size_t start = at;
        at = filter_scan(&plan->filter, symbols, at, end, wanted, &marks);
        if (marks.strides == 0)
            continue;
        wanted = MIN(wanted * MARKS_GROWTH, SCAN_STRIDES_MAX);
        uint16_t places[PLACES_MAX];
        size_t count = marks_list(&marks, places);
        if (codewords_are_short(plan->book))
            count = guards_apply(&plan->guards, symbols, start, places, count);
        for (size_t i = 0; i < count; i++) {
            symbols = unpacked ? unpacked : run->block.stream.data;
            if (!filter_passes(&plan->filter, symbols + start + places[i]))
                continue;
            int result = confirm_candidate(run, plan, base + start + places[i] + 1);
            if (result)
                return result;
        }
    }
    return 0;
}

static int filter_narrow_symbols(struct match_run *run, const struct plan *plan,
                                 struct codewords codewords)
{
    uint8_t symbols[FILTER_BEFORE + SYMBOLS_MAX + PADDING] = {0};
    int result = 0;
    for (size_t base = 0; base + FILTER_BEFORE < codewords.size && result == 0;
         base += SYMBOLS_MAX) {
        size_t count = MIN(FILTER_BEFORE + SYMBOLS_MAX, codewords.size - base);
        codewords.data = run->block.stream.data;
        codewords_unpack(&codewords, base, count + 1, symbols);
        result = filter_symbols(run, plan, symbols, base, count);
    }
    return result;
}

static int search_by_filter(struct match_run *run, const struct plan *plan)
{
    struct codewords codewords = codewords_of(&run->block);
    /* The first places are filtered apart, as if codewords ended just before the stream. */
    const uint8_t first[] = {codewords.first_stopper, codewords.first_stopper,
                             codewords_symbol(&codewords, 0), codewords_symbol(&codewords, 1),
                             codewords_symbol(&codewords, 2)};
    for (size_t at = 0; at < MIN(FILTER_BEFORE, codewords.size); at++) {
        if (!filter_passes(&plan->filter, first + FILTER_BEFORE + at))
            continue;
        int result = confirm_candidate(run, plan, at + 1);
        if (result)
            return result;
    }
    return codewords.bits == 8 ? filter_symbols(run, plan, NULL, 0, codewords.size)
                               : filter_narrow_symbols(run, plan, codewords);
}

static int search_by_automaton(struct match_run *run, const struct plan *plan)
{
    struct codewords codewords = codewords_of(&run->block);
    uint32_t state = AUTOMATON_START;
    for (size_t at = 0; at < codewords.size && run->sought; at += RANKS_BATCH) {
        struct rank_batch ranks;
        codewords.data = run->block.stream.data;
        codewords_ranks(&codewords, at, &ranks);
        for (size_t place;
             (place = token_automaton_step(plan->automaton, &state, &ranks)) < RANKS_BATCH;) {
            int result = confirm_candidate(run, plan, at + place + 1);
            if (result)
                return result;
        }
    }
    return 0;
}

int coded_search(struct match_run *run, const struct plan *plan)
{
    return plan->automaton ? search_by_automaton(run, plan) : search_by_filter(run, plan);
}
