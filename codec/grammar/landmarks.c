#include "codec/grammar/landmarks.h"

/* Alphabet reduction: twice the height at which two labels part in the alphabet tree, plus which
 * is the greater. Neighbours that differ still differ afterwards. */
static inline uint32_t reduce(uint32_t before, uint32_t label)
{
    uint32_t height = 31 ^ (uint32_t)__builtin_clz((before ^ label) | 1);
    return 2 * height + (before > label);
}

/* `previous` holds what each round was given for the position before. */
static inline uint32_t reduce_fully(uint32_t previous[REDUCTION_ROUNDS], uint32_t label)
{
#pragma GCC unroll 4
    for (size_t round = 0; round < REDUCTION_ROUNDS; round++) {
        uint32_t reduced = reduce(previous[round], label);
        previous[round] = label;
        label = reduced;
    }
    return label;
}

void landmarks_cut(const uint32_t *labels, size_t count, bool *cuts)
{
    memset(cuts, false, count);
    if (count < CUT_BEHIND + CUT_AHEAD)
        return;

    uint32_t previous[REDUCTION_ROUNDS] = {0};
    uint32_t before = 0;
    for (size_t i = 0; i < CUT_BEHIND; i++)
        before = reduce_fully(previous, labels[i]);
    uint32_t here = reduce_fully(previous, labels[CUT_BEHIND]);

    bool wanted_before = false;
    for (size_t i = CUT_BEHIND; i + 1 < count; i++) {
        uint32_t after = reduce_fully(previous, labels[i + 1]);
        bool landmark = (here > before) & (here > after);
        bool borders_run = (labels[i - 2] == labels[i - 1]) | (labels[i] == labels[i + 1]);
        bool wanted = (labels[i - 1] != labels[i]) & (landmark | borders_run);
        /* Of two cuts that would leave one symbol between them, the later stands. */
        cuts[i - 1] = wanted_before & !wanted;
        wanted_before = wanted;
        before = here;
        here = after;
    }
}
