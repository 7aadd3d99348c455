/* Runs a filter over symbols: the loops that touch every byte of a stream. AVX-512 VBMI looks up
 * whole bytes, AVX2 and NEON look up nibbles, and the portable scanner is shift-or. A scanner may
 * mark more places than filter_passes accepts. */
#ifndef SEARCH_MATCH_FILTER_SCAN_H
#define SEARCH_MATCH_FILTER_SCAN_H

#include "search/match/filter.h"

#define SCAN_STRIDES_MAX 64
/* Room for the places of all marks, and for one more that marks_list may write. */
#define PLACES_MAX (SCAN_STRIDES_MAX * FILTER_STRIDE + 1)
/* Far enough ahead to hide a read from memory, which the hardware alone does only within a page. */
#define SCAN_PREFETCH 2048

/* The places that a filter picked: bit j of bits[i] stands for place j of stride i. */
struct marks {
    uint64_t strides; /* a bit for each that has marks */
    uint64_t bits[SCAN_STRIDES_MAX];
};

/* Filters the places of padded symbols from `at`, which is at least FILTER_BEFORE, until `end`, for
 * SCAN_STRIDES_MAX strides, or until `wanted` strides have marks. Returns the place reached. */
size_t filter_scan(const struct filter *filter, const uint8_t *symbols, size_t at, size_t end,
                   size_t wanted, struct marks *marks);

/* For each of `strides` strides of text, sets a bit for each byte that, masked, has this value. */
void scan_for_byte(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value,
                   uint64_t *bits);

/* Filters up to `strides` strides of rows of FILTER_WIDTH symbols, and returns how many it did. */
typedef size_t scanner(const struct filter *filter, const uint8_t *row, size_t strides,
                       size_t wanted, struct marks *marks);
typedef void byte_scanner(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value,
                          uint64_t *bits);

scanner scan_avx2, scan_avx512, scan_neon;
byte_scanner scan_for_byte_avx2, scan_for_byte_neon;

/* Lists the marks as places, counted from where the scan began, and returns how many there are. */
size_t marks_list(const struct marks *marks, uint16_t places[PLACES_MAX]);

/* The loop of every scanner, into which `stride_marks` is inlined. */
static inline __attribute__((always_inline)) size_t
scan_strides(uint64_t (*stride_marks)(const void *tables, const uint8_t *row), const void *tables,
             const uint8_t *row, size_t strides, size_t wanted, struct marks *marks)
{
    size_t done = 0;
    marks->strides = 0;
    for (; done < strides; done++, row += FILTER_STRIDE) {
        __builtin_prefetch(row + SCAN_PREFETCH);
        uint64_t bits = stride_marks(tables, row);
        if (__builtin_expect(bits == 0, 1))
            continue;
        marks->bits[done] = bits;
        marks->strides |= UINT64_C(1) << done;
        if (--wanted == 0)
            return done + 1;
    }
    return done;
}

#endif
