#include "search/match/scan.h"

#include <endian.h>

#define EACH_BYTE UINT64_C(0x0101010101010101)

/* The top bits of eight bytes, side by side. */
static uint64_t gather_top_bits(uint64_t bytes)
{
    return (bytes & 0x80 * EACH_BYTE) * UINT64_C(0x0002040810204081) >> 56;
}

static uint64_t nonzero_bytes(uint64_t bytes)
{
    return gather_top_bits(((bytes & 0x7f * EACH_BYTE) + 0x7f * EACH_BYTE) | bytes);
}

/* Shift-or, four places a step: the upper bytes of the state carry the last three over. */
static size_t scan_portable(const struct filter *filter, const uint8_t *symbols, size_t at,
                            size_t end, size_t wanted, struct marks *marks)
{
    const uint32_t *misfits = filter->misfits;
    uint64_t state =
        misfits[symbols[at - 2]] << 16 | misfits[symbols[at - 1]] << 8 | misfits[symbols[at]];
    size_t count = 0;
    for (; at < end && count < wanted; at += FILTER_STRIDE) {
        uint64_t bits = 0;
        for (size_t i = 0; i < FILTER_STRIDE; i += 4) {
            const uint8_t *next = symbols + at + i + 1;
            state = state << 32 | (uint64_t)misfits[next[0]] << 24 |
                    (uint64_t)misfits[next[1]] << 16 | (uint64_t)misfits[next[2]] << 8 |
                    misfits[next[3]];
            uint32_t fits = ~(uint32_t)(state >> 24);
            if (fits)
                bits |= nonzero_bytes(__builtin_bswap32(fits)) << i;
        }
        count = marks_put(marks, count, at, bits);
    }
    marks->count = count;
    return at;
}

static void scan_for_byte_portable(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value,
                                   uint64_t *bits)
{
    for (size_t stride = 0; stride < strides; stride++) {
        uint64_t others = 0;
        for (size_t i = 0; i < FILTER_STRIDE; i += 8, text += 8) {
            uint64_t bytes;
            memcpy(&bytes, text, sizeof(bytes));
            others |= nonzero_bytes((le64toh(bytes) & mask * EACH_BYTE) ^ value * EACH_BYTE) << i;
        }
        bits[stride] = ~others;
    }
}

static const struct {
    scanner *scan;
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

size_t scan(const struct filter *filter, const uint8_t *symbols, size_t at, size_t end,
            size_t wanted, struct marks *marks)
{
    at = variants[filter->level].scan(filter, symbols, at, end, wanted, marks);
    if (at <= end)
        return at;
    size_t last = marks->count - 1;
    if (marks->count > 0 && marks->starts[last] + FILTER_STRIDE == at)
        marks->bits[last] &= UINT64_MAX >> (at - end);
    return end;
}

void scan_for_byte(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value, uint64_t *bits)
{
    variants[cpu_level()].scan_for_byte(text, strides, mask, value, bits);
}
