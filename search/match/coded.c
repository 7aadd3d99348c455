/* Finds the candidates in a block of codewords, by the filter or by the automaton. */
#include "search/match/run.h"
#include "search/match/scan.h"
#include "search/match/words.h"

/* Work is done in batches that start small, because the first candidate often ends the run. */
#define FIRST_MARKS 2
#define FIRST_SYMBOLS 64
#define BATCH_GROWTH 4
#define SYMBOLS_MAX 1024

/* Keeps the marked places that pass the exact tests, without a branch on any. */
static size_t sift(const struct plan *plan, const uint8_t *symbols, const struct marks *marks,
                   uint32_t *places)
{
    size_t count = 0;
    for (size_t i = 0; i < marks->count; i++) {
        for (uint64_t bits = marks->bits[i]; bits; bits &= bits - 1) {
            size_t at = marks->starts[i] + (size_t)__builtin_ctzll(bits);
            places[count] = (uint32_t)at;
            count += (size_t)byte_set_has(&plan->endings[symbols[at]], symbols[at - 1]) &
                     (size_t)filter_passes(&plan->filter, symbols + at);
        }
    }
    return count;
}

/* Filters the places of symbols from FILTER_BEFORE to `end`. They are `unpacked` from `base` on, or
 * else they are the stream itself, which moves whenever a handler has run. */
static int filter_symbols(struct run *run, const struct plan *plan, const uint8_t *unpacked,
                          size_t base, size_t end)
{
    for (size_t at = FILTER_BEFORE, wanted = FIRST_MARKS; at < end && run->sought;
         wanted = MIN(wanted * BATCH_GROWTH, MARKS_MAX)) {
        const uint8_t *symbols = unpacked ? unpacked : run->block.stream.data;
        struct marks marks;
        uint32_t places[MARKS_MAX * FILTER_STRIDE];
        at = scan(&plan->filter, symbols, at, end, wanted, &marks);
        size_t count = sift(plan, symbols, &marks, places);
        for (size_t i = 0; i < count; i++) {
            int result = confirm_candidate(run, plan, base + places[i] + 1);
            if (result)
                return result;
        }
    }
    return 0;
}

static int search_by_filter(struct run *run, const struct plan *plan)
{
    struct words words = words_of(&run->block);
    int result = 0;
    /* The first places have too few symbols before them for the filter. */
    for (size_t at = 0; at < MIN(FILTER_BEFORE, words.size) && result == 0; at++) {
        words.data = run->block.stream.data;
        if (plan->filter.exact[FILTER_BEFORE][words_symbol(&words, at)])
            result = confirm_candidate(run, plan, at + 1);
    }
    if (words.bits == 8)
        return result ? result : filter_symbols(run, plan, NULL, 0, words.size);
    uint8_t symbols[FILTER_BEFORE + SYMBOLS_MAX + PADDING] = {0};
    for (size_t base = 0; base + FILTER_BEFORE < words.size && result == 0; base += SYMBOLS_MAX) {
        size_t count = MIN(FILTER_BEFORE + SYMBOLS_MAX, words.size - base);
        words.data = run->block.stream.data;
        words_unpack(&words, base, count + 1, symbols);
        result = filter_symbols(run, plan, symbols, base, count);
    }
    return result;
}

/* Steps over the codewords between two boundaries. */
static int step_over(struct run *run, const struct plan *plan, struct words *words, size_t at,
                     size_t end, uint64_t *state)
{
    uint32_t ranks[SYMBOLS_MAX + PADDING];
    size_t count = words_ranks(words, at, end - at, ranks);
    for (size_t done = 0;;) {
        size_t passed = automaton_step(plan->automaton, state, ranks + done, count - done) + 1;
        done += passed;
        if (done > count)
            return 0;
        for (; passed > 0 && at < end; at++)
            passed -= words_is_stopper(words, words_symbol(words, at));
        int result = confirm_candidate(run, plan, at);
        if (result)
            return result;
        words->data = run->block.stream.data;
    }
}

static int search_by_automaton(struct run *run, const struct plan *plan)
{
    struct words words = words_of(&run->block);
    uint64_t state = AUTOMATON_START;
    for (size_t at = 0, batch = FIRST_SYMBOLS; at < words.size && run->sought;
         batch = MIN(batch * BATCH_GROWTH, SYMBOLS_MAX)) {
        size_t end = words_boundary(&words, MIN(at + batch, words.size));
        if (end == at && at + batch >= words.size)
            return 0;
        if (end == at && batch == SYMBOLS_MAX)
            return -EBADMSG;
        int result = step_over(run, plan, &words, at, end, &state);
        if (result)
            return result;
        at = end;
    }
    return 0;
}

int coded_search(struct run *run, const struct plan *plan)
{
    return plan->automaton ? search_by_automaton(run, plan) : search_by_filter(run, plan);
}
