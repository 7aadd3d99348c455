#include "search/grammar/grammar_hits.h"

#include <stdlib.h>

#include "codec/base/list.h"

/* Marking a symbol by way of the trees costs about as much as passing this many in order. */
#define SYMBOLS_PER_MARK 32

struct grammar_hits *hits_new(const struct grammar *grammar)
{
    struct grammar_hits *hits = calloc(1, sizeof *hits);
    bool *holds = calloc(grammar->symbol_count, sizeof *holds);
    if (!hits || !holds) {
        free(hits);
        free(holds);
        return NULL;
    }
    hits->grammar = grammar;
    hits->holds = holds;
    return hits;
}

static struct series *series_of(const struct grammar_hits *hits, size_t *count)
{
    *count = LIST_COUNT(hits->series, struct series);
    return LIST_ITEMS(hits->series, struct series);
}

void hits_add(struct grammar_hits *hits, uint32_t symbol, uint64_t offset)
{
    struct series series = {.offset = offset, .symbol = symbol, .step = 1, .count = 1};
    list_add(&hits->series, &series, sizeof series);
}

void hits_append(struct grammar_hits *hits, uint32_t symbol, uint64_t offset)
{
    size_t count;
    struct series *series = series_of(hits, &count);
    hits->holds[symbol] = true;
    if (count > 0 && series[count - 1].symbol == symbol) {
        struct series *last = &series[count - 1];
        if (last->count == 1)
            last->step = (uint32_t)(offset - last->offset);
        if (offset == last->offset + (uint64_t)last->count * last->step) {
            last->count++;
            return;
        }
    }
    hits_add(hits, symbol, offset);
}

static int compare_series(const void *first, const void *second)
{
    const struct series *a = first, *b = second;
    if (a->symbol != b->symbol)
        return a->symbol < b->symbol ? -1 : 1;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

/* Gives up, leaving some unmarked, once `marks` have been made. Returns how many are left. */
static size_t mark_with_users(bool *holds, const struct grammar_index *index, uint32_t symbol,
                              size_t marks)
{
    holds[symbol] = true;
    marks--;
    for (const struct side_tree *tree = index->trees; tree < index->trees + SIDES; tree++) {
        for (uint32_t i = tree->starts[symbol]; marks > 0 && i < tree->starts[symbol + 1]; i++) {
            if (!holds[tree->users[i]])
                marks = mark_with_users(holds, index, tree->users[i], marks);
        }
    }
    return marks;
}

static void mark_in_order(bool *holds, const struct grammar *grammar)
{
    const struct symbol *symbols = grammar->symbols;
    for (uint32_t i = TERMINALS, count = grammar->symbol_count; i < count; i++)
        holds[i] |= holds[symbols[i].child[LEFT]] | holds[symbols[i].child[RIGHT]];
}

void hits_mark_upward(struct grammar_hits *hits, const struct grammar_index *index)
{
    size_t count, marks = index->grammar->symbol_count / SYMBOLS_PER_MARK;
    struct series *series = series_of(hits, &count);
    if (count > 1)
        qsort(series, count, sizeof *series, compare_series);
    for (size_t i = 0; i < count; i++) {
        if (marks > 0 && !hits->holds[series[i].symbol])
            marks = mark_with_users(hits->holds, index, series[i].symbol, marks);
        hits->holds[series[i].symbol] = true;
    }
    if (marks == 0)
        mark_in_order(hits->holds, index->grammar);
}

void grammar_hits_free(struct grammar_hits *hits)
{
    if (!hits)
        return;
    free(hits->holds);
    sink_free(&hits->series);
    free(hits);
}

bool grammar_hits_in(const struct grammar_hits *hits, uint32_t text)
{
    return text < hits->grammar->text_count && hits->holds[hits->grammar->roots[text]];
}

struct hit_listing {
    const struct grammar_hits *hits;
    uint64_t from, to;
    int (*visit)(void *context, uint64_t offset);
    void *context;
};

static int list_series(const struct hit_listing *listing, const struct series *series,
                       uint64_t base)
{
    uint64_t first = base + series->offset;
    uint64_t i = first < listing->from ? (listing->from - first - 1) / series->step + 1 : 0;
    int result = 0;
    for (; result == 0 && i < series->count && first + i * series->step < listing->to; i++)
        result = listing->visit(listing->context, first + i * series->step);
    return result;
}

/* Lists the occurrences that are recorded at the symbol itself. */
static int list_own(const struct hit_listing *listing, uint32_t symbol, uint64_t base)
{
    size_t count, low = 0;
    const struct series *series = series_of(listing->hits, &count);
    for (size_t high = count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (series[middle].symbol < symbol)
            low = middle + 1;
        else
            high = middle;
    }
    int result = 0;
    for (; result == 0 && low < count && series[low].symbol == symbol; low++)
        result = list_series(listing, &series[low], base);
    return result;
}

/* `base` is where in the text the symbol starts. */
static int list_below(const struct hit_listing *listing, uint32_t symbol, uint64_t base)
{
    const struct symbol *symbols = listing->hits->grammar->symbols;
    if (!listing->hits->holds[symbol] || base >= listing->to ||
        base + symbols[symbol].length <= listing->from)
        return 0;
    if (symbol < TERMINALS)
        return listing->visit(listing->context, base);
    const uint32_t *child = symbols[symbol].child;
    int result = list_below(listing, child[LEFT], base);
    if (result == 0)
        result = list_own(listing, symbol, base);
    if (result == 0)
        result = list_below(listing, child[RIGHT], base + symbols[child[LEFT]].length);
    return result;
}

int grammar_hits_each(const struct grammar_hits *hits, uint32_t text, uint64_t from, uint64_t to,
                      int (*visit)(void *context, uint64_t offset), void *context)
{
    struct hit_listing listing = {hits, from, to, visit, context};
    return grammar_hits_in(hits, text) ? list_below(&listing, hits->grammar->roots[text], 0) : 0;
}
