/* What the writer and the loader of a stored codebook share. Private to codec/.
 *
 * A codebook is stored as strings, each a single byte or two shorter strings joined. A tier is a
 * run of ranks of like frequency, within which the order is free; one more tier holds strings that
 * are only parts of tokens. Strings are listed by size, then by tier, then by their parts, so that
 * the left part is a small step from the last. */
#ifndef CODEC_CODEBOOK_CODEBOOK_FORMAT_H
#define CODEC_CODEBOOK_CODEBOOK_FORMAT_H

#include "codec/codebook.h"

#define CODEBOOK_MAGIC 'C'
#define FLAG_HIGH 1u
#define FLAG_DEFLATE 2u

#define SINGLE_BYTES 256
/* Enough for a tier for each codeword length, and for those that TIER_GROWTH adds. */
#define TIERS_MAX 280
/* The weights of the tiers, which are their shares of a stream, add up to about this. */
#define WEIGHT_TOTAL (1u << 20)
#define STRING_BITS 23
#define STRINGS_MAX (1u << STRING_BITS)
#define STRING_TEXT_MAX (1u << 29)

/* Numbers are stored as Exp-Golomb codes. Each kind of number has a level, which rises after large
 * numbers and falls after small ones; the order of its code is level / LEVELS_PER_ORDER. */
#define LEVELS_PER_ORDER 8

struct golomb_levels {
    uint32_t group_size;
    uint32_t left_step;
    /* By the size of the right part, and by whether the left part is that of the string before. */
    uint32_t right[TOKEN_SIZE_MAX + 1][2];
};

/* The level after a number whose code began with this many zeros. */
static inline uint32_t next_level(uint32_t level, unsigned zeros)
{
    return MAX(level + zeros, 1) - 1;
}

#endif
