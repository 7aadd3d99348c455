#include "search/match/filter_scan.h"

#include <assert.h>

#include "search/match/swar.h"

/* Shift-or, four places a step: the upper bytes of the state carry the last three over. */
static inline uint64_t marks_portable(const void *tables, const uint8_t *row)
{
    const uint32_t *mismatches = tables;
    uint64_t state = mismatches[row[0]] << 16 | mismatches[row[1]] << 8 | mismatches[row[2]],
             bits = 0;
    for (size_t i = 0; i < FILTER_STRIDE; i += 4) {
        const uint8_t *next = row + i + FILTER_WIDTH - 1;
        state = state << 32 | (uint64_t)mismatches[next[0]] << 24 |
                (uint64_t)mismatches[next[1]] << 16 | (uint64_t)mismatches[next[2]] << 8 |
                mismatches[next[3]];
        uint32_t fits = ~(uint32_t)(state >> 24);
        if (fits)
            bits |= nonzero_bytes(__builtin_bswap32(fits)) << i;
    }
    return bits;
}

static size_t scan_portable(const struct filter *filter, const uint8_t *row, size_t strides,
                            size_t wanted, struct marks *marks)
{
    return scan_strides(marks_portable, filter->mismatches, row, strides, wanted, marks);
}

static void scan_for_byte_portable(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value,
                                   uint64_t *bits)
{
    for (size_t stride = 0; stride < strides; stride++) {
        uint64_t others = 0;
        for (size_t i = 0; i < FILTER_STRIDE; i += 8, text += 8)
            others |= nonzero_bytes((load_eight(text) & mask * EACH_BYTE) ^ value * EACH_BYTE) << i;
        bits[stride] = ~others;
    }
}

static const struct {
    scanner *filter_scan;
    byte_scanner *scan_for_byte;
} variants[CPU_LEVELS] = {
    [CPU_PORTABLE] = {scan_portable, scan_for_byte_portable},
#if defined(__x86_64__)
    [CPU_AVX2] = {scan_avx2, scan_for_byte_avx2},
    [CPU_AVX512] = {scan_avx512, scan_for_byte_avx2},
#elif defined(__aarch64__)
    [CPU_NEON] = {scan_neon, scan_for_byte_neon},
#endif
};

size_t filter_scan(const struct filter *filter, const uint8_t *symbols, size_t at, size_t end,
                   size_t wanted, struct marks *marks)
{
    assert(at >= FILTER_BEFORE && wanted > 0);
    size_t strides = MIN((end - at + FILTER_STRIDE - 1) / FILTER_STRIDE, SCAN_STRIDES_MAX);
    strides = variants[filter->level].filter_scan(filter, symbols + at - FILTER_BEFORE, strides,
                                                  wanted, marks);
    at += strides * FILTER_STRIDE;
    if (at <= end)
        return at;
    size_t last = strides - 1;
    if (marks->strides >> last && (marks->bits[last] &= UINT64_MAX >> (at - end)) == 0)
        marks->strides ^= UINT64_C(1) << last;
    return end;
}

size_t marks_list(const struct marks *marks, uint16_t places[PLACES_MAX])
{
    size_t count = 0;
    for (uint64_t strides = marks->strides; strides; strides &= strides - 1) {
        size_t stride = (size_t)__builtin_ctzll(strides);
        uint64_t bits = marks->bits[stride];
        /* Two at a time, so that the usual one or two marks take the same way through. */
        do {
            for (size_t i = 0; i < 2; i++, bits &= bits - 1) {
                size_t bit = (size_t)__builtin_ctzll(bits | UINT64_C(1) << 63);
                places[count] = (uint16_t)(stride * FILTER_STRIDE + bit);
                count += bits != 0;
            }
        } while (bits);
    }
    return count;
}

void scan_for_byte(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value, uint64_t *bits)
{
    variants[cpu_level()].scan_for_byte(text, strides, mask, value, bits);
}
