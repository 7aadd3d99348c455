/* Eight bytes at a time in one integer (SIMD within a register), whose lowest byte is the first. */
#ifndef SEARCH_MATCH_SWAR_H
#define SEARCH_MATCH_SWAR_H

#include <endian.h>

#include "codec/base/bytes.h"

#define EACH_BYTE UINT64_C(0x0101010101010101)

static inline uint64_t load_eight(const uint8_t *bytes)
{
    uint64_t eight;
    memcpy(&eight, bytes, sizeof(eight));
    return le64toh(eight);
}

/* The top bit of each byte, side by side. */
static inline uint64_t top_bits(uint64_t eight)
{
    return (eight & 0x80 * EACH_BYTE) * UINT64_C(0x0002040810204081) >> 56;
}

/* A bit for each byte that is not zero. */
static inline uint64_t nonzero_bytes(uint64_t eight)
{
    return top_bits(((eight & 0x7f * EACH_BYTE) + 0x7f * EACH_BYTE) | eight);
}

#endif
