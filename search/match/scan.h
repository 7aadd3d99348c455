/* The loops that touch every byte, for each kind of CPU. */
#ifndef SEARCH_MATCH_SCAN_H
#define SEARCH_MATCH_SCAN_H

#include "search/match/filter.h"

#define MARKS_MAX 32
/* Far enough ahead to hide a read from memory, which the hardware alone does only within a page. */
#define SCAN_PREFETCH 1024

/* Strides in which a filter picked some places: bit i stands for place start + i. */
struct marks {
    size_t count;
    size_t starts[MARKS_MAX];
    uint64_t bits[MARKS_MAX];
};

/* Filters the places of padded symbols from `at`, which is at least FILTER_BEFORE, until `end` or
 * until `wanted` strides have marks. Returns the place reached. */
size_t scan(const struct filter *filter, const uint8_t *symbols, size_t at, size_t end,
            size_t wanted, struct marks *marks);

/* For each of `strides` strides of text, sets a bit for each byte that, masked, has this value. */
void scan_for_byte(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value,
                   uint64_t *bits);

/* The variants take whole strides, so they may mark and reach places past the end. */
typedef size_t scanner(const struct filter *filter, const uint8_t *symbols, size_t at, size_t end,
                       size_t wanted, struct marks *marks);
typedef void byte_scanner(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value,
                          uint64_t *bits);

scanner scan_avx2, scan_avx512, scan_neon;
byte_scanner scan_for_byte_avx2, scan_for_byte_neon;

/* Returns the new count. Stores in any case, because a branch would often be mispredicted. */
static inline size_t marks_put(struct marks *marks, size_t count, size_t start, uint64_t bits)
{
    marks->starts[count] = start;
    marks->bits[count] = bits;
    return count + (bits != 0);
}

#endif
