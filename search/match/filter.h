/* A filter picks the places in a run of symbols that may have one of many shapes. A shape is a set
 * of symbols for each of four places in a row, of which the third is the place picked.
 *
 * Each cover has a shape, with its stopper third. In plan.h's example, the needle is "here". If the
 * cover "ere" has the codeword C S and "her" has D T, their shapes are:
 *
 *            first                    second  third  fourth
 *     ere    stopper of "h" or "th"   C       S      any symbol
 *     her    any stopper              D       T      first symbol of "e" or "ere"
 *
 * Shapes are merged into eight buckets, each the union of its shapes. For each of the four places,
 * a table gives a byte for each symbol, with a bit for each bucket that accepts it. So four
 * look-ups and three ANDs test all shapes, and vector code does that for 64 places, a stride, at
 * once. Merging lets false places through, but never loses a true one.
 *
 * Build a filter with filter_begin, filter_add for each shape, and filter_finish. Run it with
 * filter_scan.h. */
#ifndef SEARCH_MATCH_FILTER_H
#define SEARCH_MATCH_FILTER_H

#include "codec/base/cpu.h"
#include "search/match/byte_sets.h"

#define FILTER_WIDTH 4
#define FILTER_BEFORE 2 /* places of a shape before the one picked */
#define FILTER_BUCKETS 8
#define FILTER_STRIDE 64

struct shape {
    struct byte_set places[FILTER_WIDTH];
};

static inline void shape_merge(struct shape *shape, const struct shape *other)
{
    for (size_t place = 0; place < FILTER_WIDTH; place++)
        set_merge(&shape->places[place], &other->places[place]);
}

/* Each table entry has a bit for each bucket. */
struct filter {
    uint8_t exact[FILTER_WIDTH][BYTE_VALUES];
    uint8_t folded[FILTER_WIDTH][BYTE_VALUES / 2];         /* by the low seven bits */
    uint8_t low[FILTER_WIDTH][16], high[FILTER_WIDTH][16]; /* by nibble: lets more through */
    uint32_t mismatches[BYTE_VALUES]; /* the complement of `exact`, a byte for each place */
    enum cpu_level level;
    /* The scanner may save work by `folded` tables or, with nibbles, by leaving out the first
     * place, because that lets little more through. */
    bool coarse;
    float pass_rate; /* the share of random symbols that the level's scanner picks */
};

struct filter_bucket {
    struct shape shape;
    uint64_t nibbles[2]; /* the low and the high nibbles of the shape, 16 bits for each place */
    float volume;        /* how many rows of symbols pass it */
};

struct filter_builder {
    enum cpu_level level;
    size_t count;
    struct filter_bucket buckets[FILTER_BUCKETS + 1];
    float growth[FILTER_BUCKETS + 1][FILTER_BUCKETS + 1]; /* in volume, if two were merged */
};

void filter_begin(struct filter_builder *builder);
void filter_add(struct filter_builder *builder, const struct shape *shape);
void filter_finish(const struct filter_builder *builder, unsigned symbol_bits,
                   struct filter *filter);

static inline bool filter_passes(const struct filter *filter, const uint8_t *place)
{
    return filter->exact[0][place[-2]] & filter->exact[1][place[-1]] & filter->exact[2][place[0]] &
           filter->exact[3][place[1]];
}

#endif
