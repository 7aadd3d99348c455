/* Labels are taken a span at a time, in loops of fixed length and with no branches, which compilers
 * turn into the vector instructions that every CPU of an architecture has. */
#include "codec/grammar/landmarks.h"

#define SPAN 128
/* How far past the span a loop may look. What it finds there decides no cut that is kept. */
#define SLACK 8
#define CUTS_PER_SPAN (SPAN + 2 - CUT_BEHIND - CUT_AHEAD)

#define FLOAT_FRACTION_BITS 23
#define FLOAT_EXPONENT_BIAS 127

/* Alphabet reduction: twice the height at which two labels part in the alphabet tree, plus whether
 * the first is the greater. Neighbours that differ still differ afterwards. The height is the top
 * bit of their difference, read from a float's exponent; the bit below it is cleared so that
 * rounding cannot carry. */
static inline uint8_t reduce_label(uint32_t before, uint32_t label)
{
    uint32_t difference = (before ^ label) | 1, bits;
    float magnitude = (float)(int32_t)(difference & ~(difference >> 1));
    memcpy(&bits, &magnitude, sizeof bits);
    uint32_t height = (bits >> FLOAT_FRACTION_BITS) - FLOAT_EXPONENT_BIAS;
    return (uint8_t)(2 * height + ((int32_t)before > (int32_t)label));
}

/* The same for labels that have been reduced once, and so are below 64. */
static inline uint8_t reduce_again(uint8_t before, uint8_t label)
{
    uint8_t difference = before ^ label;
    uint8_t height = (difference >= 2) + (difference >= 4) + (difference >= 8) +
                     (difference >= 16) + (difference >= 32);
    return (uint8_t)(2 * height + (before > label));
}

/* Takes SPAN + 1 labels, and gives the cut before labels[CUT_BEHIND + i] in cuts[i]. */
static void cut_span(const uint32_t *restrict labels, uint8_t *restrict cuts)
{
    /* reduced[round][i] belongs to labels[round + 1 + i]; repeated[i] compares i and i + 1. */
    uint8_t reduced[REDUCTION_ROUNDS][SPAN + SLACK], repeated[SPAN + SLACK], wanted[SPAN + SLACK];
    for (size_t i = 0; i < SPAN; i++) {
        reduced[0][i] = reduce_label(labels[i], labels[i + 1]);
        repeated[i] = labels[i] == labels[i + 1];
    }
    for (size_t round = 0; round < REDUCTION_ROUNDS; round++)
        memset(reduced[round] + SPAN, 0, SLACK);
    memset(repeated + SPAN, 0, SLACK);
    memset(wanted + SPAN, 0, SLACK);

    for (size_t round = 1; round < REDUCTION_ROUNDS; round++) {
        const uint8_t *restrict from = reduced[round - 1];
        uint8_t *restrict to = reduced[round];
        for (size_t i = 0; i < SPAN; i++)
            to[i] = reduce_again(from[i], from[i + 1]);
    }
    const uint8_t *last = reduced[REDUCTION_ROUNDS - 1], *same = repeated + CUT_BEHIND - 2;
    for (size_t i = 0; i < SPAN; i++) {
        uint8_t landmark = (last[i + 1] > last[i]) & (last[i + 1] > last[i + 2]);
        uint8_t borders_run = same[i] | same[i + 2];
        wanted[i] = (landmark | borders_run) & ~same[i + 1];
    }
    /* Of two cuts that would leave one symbol between them, the later stands. */
    for (size_t i = 0; i < SPAN; i++)
        cuts[i] = wanted[i] & ~wanted[i + 1];
}

void landmarks_cut(const uint32_t *labels, size_t count, bool *cuts)
{
    memset(cuts, false, count);
    for (size_t at = 0; at + CUT_BEHIND + CUT_AHEAD <= count; at += CUTS_PER_SPAN) {
        uint32_t padded[SPAN + 1];
        uint8_t found[SPAN];
        size_t size = MIN(count - at, SPAN + 1);
        memcpy(padded, labels + at, size * sizeof *padded);
        memset(padded + size, 0, (SPAN + 1 - size) * sizeof *padded);
        cut_span(padded, found);
        memcpy(cuts + at + CUT_BEHIND, found, size + 1 - CUT_BEHIND - CUT_AHEAD);
    }
}
