/* How one level of symbols is cut into groups of two or three, each of which becomes a symbol of
 * the next level. A cut depends only on the labels near it, so equal substrings are parsed alike
 * except at their ends. Searches rely on that, which makes all of this part of the stored format.
 *
 * A terminal's label is its byte and a variable's is a hash of its children's, so labels need no
 * storing and survive renumbering. Alphabet reduction shrinks the labels to a few values, and a
 * landmark is a symbol whose reduced label is greater than both its neighbours'. Cuts fall before
 * landmarks, and at the ends of runs of one label.
 *
 * This differs from the paper in two ways. A landmark starts its pair rather than ending it. And a
 * symbol left over joins its neighbours rather than rising alone, so every level at least halves
 * the text and the height has a small bound. */
#ifndef CODEC_GRAMMAR_LANDMARKS_H
#define CODEC_GRAMMAR_LANDMARKS_H

#include "codec/base/bytes.h"

/* As many as leave six different labels, so that landmarks are at most ten apart. */
#define REDUCTION_ROUNDS 4

/* The cut before position i depends on positions [i - CUT_BEHIND, i + CUT_AHEAD). */
#define CUT_BEHIND (REDUCTION_ROUNDS + 1)
#define CUT_AHEAD 3

#define GROUP_MAX 3

static inline uint64_t hash_of_pair(uint32_t left, uint32_t right)
{
    uint64_t mixed = ((uint64_t)left << 32 | right) * UINT64_C(0x9E3779B97F4A7C15) + 1;
    return (mixed ^ mixed >> 32) * UINT64_C(0xD6E8FEB86659FD93);
}

/* Labels have 31 bits. */
static inline uint32_t label_of_pair(uint32_t left, uint32_t right)
{
    return (uint32_t)(hash_of_pair(left, right) >> 33);
}

/* Sets cuts[i] to whether a group must start at i, which is false wherever the labels that it
 * depends on are not all there. No two cuts are adjacent. */
void landmarks_cut(const uint32_t *labels, size_t count, bool *cuts);

/* The size of the group that starts at `at`, of at least two symbols left. Pairs are taken from
 * the left, and a symbol left over before a cut or the end joins the last: ((a b) c). */
static inline size_t group_size(const bool *cuts, size_t at, size_t count)
{
    return count - at <= GROUP_MAX ? count - at : 2 + (size_t)cuts[at + GROUP_MAX];
}

/* Whether that size holds whatever follows the `count` symbols. */
static inline bool group_is_final(size_t at, size_t count)
{
    return at + GROUP_MAX + CUT_AHEAD <= count;
}

#endif
