/* Sixteen bytes at a time, in the compiler's own vectors, which every target has in some form.
 * A mask is all ones in the lanes where a comparison holds. */
#ifndef CODEC_BASE_LANES_H
#define CODEC_BASE_LANES_H

#include <endian.h>

#include "codec/base/bytes.h"

#define LANES 16
typedef uint8_t lanes __attribute__((vector_size(LANES)));
typedef int8_t signed_lanes __attribute__((vector_size(LANES)));
typedef uint64_t lane_halves __attribute__((vector_size(LANES)));

static inline lanes lanes_load(const uint8_t *at)
{
    lanes loaded;
    memcpy(&loaded, at, LANES);
    return loaded;
}

/* The mask of the bytes from low to high. */
static inline lanes lanes_within(lanes bytes, uint8_t low, uint8_t high)
{
    /* Processors compare signed bytes more readily, so the range is moved to start at -128. */
    return (lanes)((signed_lanes)(bytes + (uint8_t)(0x80 - low)) < (int8_t)(high - low - 0x7f));
}

static inline bool lanes_any(lanes mask)
{
    return (((lane_halves)mask)[0] | ((lane_halves)mask)[1]) != 0;
}

static inline unsigned lanes_count(lanes mask)
{
    const uint64_t ones = UINT64_C(0x0101010101010101);
    lane_halves bits = (lane_halves)mask & ones;
    return (unsigned)((bits[0] + bits[1]) * ones >> 56);
}

/* The first lane that is set, or LANES. */
static inline unsigned lanes_first(lanes mask)
{
#if defined(__SSE2__)
    typedef char chars __attribute__((vector_size(LANES)));
    return (unsigned)__builtin_ctz((unsigned)__builtin_ia32_pmovmskb128((chars)mask) | 1u << LANES);
#else
    for (unsigned half = 0; half < 2; half++) {
        uint64_t bits = le64toh(((lane_halves)mask)[half]);
        if (bits != 0)
            return half * LANES / 2 + (unsigned)__builtin_ctzll(bits) / 8;
    }
    return LANES;
#endif
}

/* The mask of the bytes that break the shape of UTF-8, given the three bytes before `at`. */
static inline lanes lanes_misshapen_utf8(const uint8_t *at)
{
    lanes bytes = lanes_load(at);
    lanes owed = lanes_within(lanes_load(at - 1), 0xc0, 0xff) |
                 lanes_within(lanes_load(at - 2), 0xe0, 0xff) |
                 lanes_within(lanes_load(at - 3), 0xf0, 0xff);
    return (owed ^ lanes_within(bytes, 0x80, 0xbf)) | lanes_within(bytes, 0xc0, 0xc1) |
           lanes_within(bytes, 0xf5, 0xff);
}

/* How many bytes at the start of text are ASCII. */
static inline size_t ascii_prefix(struct bytes text)
{
    size_t at = 0;
    while (at + 2 * LANES <= text.size &&
           !lanes_any((lanes_load(text.data + at) | lanes_load(text.data + at + LANES)) & 0x80))
        at += 2 * LANES;
    while (at < text.size && text.data[at] < 0x80)
        at++;
    return at;
}

#endif
