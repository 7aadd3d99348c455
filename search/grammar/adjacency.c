/* The search of Taira, Kishiue, Tanaka and Sakamoto. Every occurrence of a pattern holds its
 * longest core, so climb from that core through the variables that use it. By their Theorem 2, the
 * next core is adjacent exactly if the sibling met on the way up leads to it along the edges of one
 * side, which that side's tree answers in constant time.
 *
 * Parsing a byte costs far more than comparing it, so only the middle of a long pattern has cores.
 * Beyond them siblings are compared with the pattern's bytes, and the results are remembered, as
 * near duplicates present the same symbols at the same places again and again. */
#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "search/grammar/cores.h"
#include "search/grammar/grammar_hits.h"

/* A shorter symbol is compared again rather than remembered. */
#define REMEMBERED_LENGTH_MIN 64
#define PATTERN_BYTES_PER_COMPARISON 16

struct comparison {
    int64_t start;
    uint32_t symbol; /* 0 in an unused one, as terminals are never remembered */
    bool agrees;
};

struct climb {
    struct grammar_hits *hits;
    const struct side_tree *trees;
    const struct symbol *symbols;
    const uint8_t *pattern;
    int64_t pattern_size;
    uint32_t *cores;
    ssize_t core_count;
    struct comparison *comparisons; /* a direct-mapped cache */
    size_t comparison_count;
    int64_t steps; /* once they run out, every test fails */
};

/* A symbol laid against the pattern, with which it agrees wherever they overlap. */
struct alignment {
    uint32_t symbol;
    int64_t start;            /* negative if it begins before the pattern */
    ssize_t next_core[SIDES]; /* the nearest that it does not cover, on each side */
};

static inline int64_t length_of(const struct climb *climb, uint32_t symbol)
{
    return (int64_t)climb->symbols[symbol].length;
}

static inline bool head_agrees(const struct climb *climb, const struct symbol *node, int64_t start)
{
    if (start >= 0 && start + (int64_t)HEAD_SIZE <= climb->pattern_size) {
        uint64_t word;
        memcpy(&word, climb->pattern + start, sizeof word);
        return (le64toh(word) ^ node->head) << 8 * (HEAD_SIZE - node->length) == 0;
    }
    int64_t end = MIN(start + (int64_t)node->length, climb->pattern_size);
    for (int64_t at = MAX(start, 0); at < end; at++) {
        if (climb->pattern[at] != (uint8_t)(node->head >> 8 * (at - start)))
            return false;
    }
    return true;
}

static bool bytes_agree(struct climb *climb, uint32_t symbol, int64_t start);

static inline bool children_agree(struct climb *climb, const struct symbol *node, int64_t start)
{
    return bytes_agree(climb, node->child[LEFT], start) &&
           bytes_agree(climb, node->child[RIGHT], start + length_of(climb, node->child[LEFT]));
}

static bool bytes_agree(struct climb *climb, uint32_t symbol, int64_t start)
{
    const struct symbol *node = &climb->symbols[symbol];
    if (node->length <= HEAD_SIZE)
        return head_agrees(climb, node, start);
    if (start >= climb->pattern_size || start + (int64_t)node->length <= 0)
        return true;
    if (--climb->steps < 0)
        return false;
    if (node->length < REMEMBERED_LENGTH_MIN)
        return children_agree(climb, node, start);

    uint64_t hash = (((uint64_t)start << SYMBOL_BITS) + symbol) * UINT64_C(0x9E3779B97F4A7C15);
    struct comparison *comparison =
        &climb->comparisons[(hash >> 32) * climb->comparison_count >> 32];
    if (comparison->symbol != symbol || comparison->start != start) {
        bool agrees = children_agree(climb, node, start);
        *comparison = (struct comparison){start, symbol, agrees};
    }
    return comparison->agrees;
}

/* Whether a symbol that starts at `start` continues the pattern towards one side, from the core
 * *next on. Moves *next past the cores that it covers. */
static bool continues(struct climb *climb, enum side side, uint32_t symbol, int64_t start,
                      ssize_t *next)
{
    if (--climb->steps < 0)
        return false;
    if (*next < 0 || *next == climb->core_count)
        return bytes_agree(climb, symbol, start);
    uint32_t core = climb->cores[*next];
    if (symbol == core) {
        *next += side == RIGHT ? 1 : -1;
        return true;
    }
    enum side near = side == RIGHT ? LEFT : RIGHT;
    if (!tree_leads_to(&climb->trees[near], symbol, core))
        return false;
    const uint32_t *child = climb->symbols[symbol].child;
    int64_t starts[SIDES] = {start, start + length_of(climb, child[LEFT])};
    return continues(climb, side, child[near], starts[near], next) &&
           continues(climb, side, child[side], starts[side], next);
}

static void climb_from(struct climb *climb, const struct alignment *aligned)
{
    int64_t end = aligned->start + length_of(climb, aligned->symbol);
    if (aligned->start <= 0 && end >= climb->pattern_size) {
        hits_add(climb->hits, aligned->symbol, (uint64_t)-aligned->start);
        return;
    }
    for (enum side side = LEFT; side < SIDES; side++) {
        /* A variable that has the symbol on one side has the sibling on the other. */
        const struct side_tree *tree = &climb->trees[side == RIGHT ? LEFT : RIGHT];
        uint32_t last = tree->starts[aligned->symbol + 1];
        for (uint32_t i = tree->starts[aligned->symbol]; i < last && climb->steps >= 0; i++) {
            struct alignment above = *aligned;
            above.symbol = tree->users[i];
            uint32_t sibling = climb->symbols[above.symbol].child[side];
            if (side == LEFT)
                above.start -= length_of(climb, sibling);
            if (continues(climb, side, sibling, side == LEFT ? above.start : end,
                          &above.next_core[side]))
                climb_from(climb, &above);
        }
    }
}

/* How many variables begin or end with the symbol. */
static uint32_t popularity(const struct climb *climb, uint32_t symbol)
{
    return climb->trees[LEFT].subtrees[symbol].size + climb->trees[RIGHT].subtrees[symbol].size;
}

/* The longest core, or the rarest of those. `start` is where in the pattern the cores begin. */
static struct alignment best_core(const struct climb *climb, int64_t start)
{
    struct alignment best = {climb->cores[0], start, {-1, 1}};
    for (ssize_t i = 1; i < climb->core_count; i++) {
        uint32_t core = climb->cores[i];
        start += length_of(climb, climb->cores[i - 1]);
        int64_t longer = length_of(climb, core) - length_of(climb, best.symbol);
        if (longer > 0 || (longer == 0 && popularity(climb, core) < popularity(climb, best.symbol)))
            best = (struct alignment){core, start, {i - 1, i + 1}};
    }
    return best;
}

static int climb_from_middle(struct climb *climb, const struct grammar_index *index, size_t parsed)
{
    int64_t start = (climb->pattern_size - (int64_t)parsed) / 2;
    climb->core_count =
        cores_of_pattern(index, bytes_of(climb->pattern + start, parsed), climb->cores);
    if (climb->core_count <= 0)
        return (int)climb->core_count;
    struct alignment core = best_core(climb, start);
    climb_from(climb, &core);
    if (climb->steps < 0) {
        sink_free(&climb->hits->series);
        return -EAGAIN;
    }
    hits_mark_upward(climb->hits, index);
    return sink_error(&climb->hits->series);
}

int hits_by_adjacency(struct grammar_hits *hits, const struct grammar_index *index,
                      struct bytes pattern, size_t parsed, int64_t steps)
{
    struct climb climb = {
        .hits = hits,
        .trees = index->trees,
        .symbols = index->grammar->symbols,
        .pattern = pattern.data,
        .pattern_size = (int64_t)pattern.size,
        .cores = calloc(parsed, sizeof *climb.cores),
        .comparison_count = pattern.size / PATTERN_BYTES_PER_COMPARISON + 1,
        .steps = steps,
    };
    climb.comparisons = calloc(climb.comparison_count, sizeof *climb.comparisons);
    int error =
        climb.cores && climb.comparisons ? climb_from_middle(&climb, index, parsed) : -ENOMEM;
    free(climb.cores);
    free(climb.comparisons);
    return error;
}
