/* The filter's scanner for 64-bit ARM. */
#include "search/match/filter_scan.h"

#if defined(__aarch64__)
#include <arm_neon.h>

#define VECTOR_SIZE 16
#define VECTORS (FILTER_STRIDE / VECTOR_SIZE)

/* A bit for each byte of a stride, whose bytes are all ones or all zeros. */
static inline uint64_t stride_bits(const uint8x16_t flags[VECTORS])
{
    const uint8x16_t weights = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
    uint8x16_t sums = vpaddq_u8(vpaddq_u8(flags[0] & weights, flags[1] & weights),
                                vpaddq_u8(flags[2] & weights, flags[3] & weights));
    return vgetq_lane_u64(vreinterpretq_u64_u8(vpaddq_u8(sums, sums)), 0);
}

static inline uint8x16x2_t nibble_tables(const struct filter *filter, size_t place)
{
    return (uint8x16x2_t){{vld1q_u8(filter->low[place]), vld1q_u8(filter->high[place])}};
}

static inline uint8x16_t look_up_nibbles(uint8x16x2_t tables, const uint8_t *symbols)
{
    uint8x16_t bytes = vld1q_u8(symbols);
    return vqtbl1q_u8(tables.val[0], bytes & vdupq_n_u8(0x0f)) &
           vqtbl1q_u8(tables.val[1], vshrq_n_u8(bytes, 4));
}

static inline uint64_t marks_of_places(const uint8x16x2_t *places, const uint8_t *row, bool coarse)
{
    uint8x16_t flags[VECTORS];
#pragma GCC unroll 4
    for (size_t i = 0; i < VECTORS; i++, row += VECTOR_SIZE) {
        uint8x16_t before = look_up_nibbles(places[1], row + 1);
        if (!coarse)
            before &= look_up_nibbles(places[0], row);
        flags[i] = vtstq_u8(before, look_up_nibbles(places[2], row + 2) &
                                        look_up_nibbles(places[3], row + 3));
    }
    return stride_bits(flags);
}

static inline uint64_t marks_of_last_places(const void *tables, const uint8_t *row)
{
    return marks_of_places(tables, row, true);
}

static inline uint64_t marks_of_all_places(const void *tables, const uint8_t *row)
{
    return marks_of_places(tables, row, false);
}

size_t scan_neon(const struct filter *filter, const uint8_t *row, size_t strides, size_t wanted,
                 struct marks *marks)
{
    const uint8x16x2_t tables[] = {nibble_tables(filter, 0), nibble_tables(filter, 1),
                                   nibble_tables(filter, 2), nibble_tables(filter, 3)};
    if (filter->coarse)
        return scan_strides(marks_of_last_places, tables, row, strides, wanted, marks);
    return scan_strides(marks_of_all_places, tables, row, strides, wanted, marks);
}

void scan_for_byte_neon(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value,
                        uint64_t *bits)
{
    for (size_t stride = 0; stride < strides; stride++) {
        uint8x16_t flags[VECTORS];
#pragma GCC unroll 4
        for (size_t i = 0; i < VECTORS; i++, text += VECTOR_SIZE)
            flags[i] = vceqq_u8(vld1q_u8(text) & vdupq_n_u8(mask), vdupq_n_u8(value));
        bits[stride] = stride_bits(flags);
    }
}

#endif
