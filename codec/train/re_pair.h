/* Re-Pair: replaces the most frequent pair of neighbouring tokens by one token, again and again.
 *
 *     a b a b c a b c   ->   ab ab c ab c   ->   ab abc abc
 *
 * A stopping rule decides about each merge, so the default trainer and the two papers' rules share
 * this one engine. */
#ifndef CODEC_TRAIN_RE_PAIR_H
#define CODEC_TRAIN_RE_PAIR_H

#include "codec/train/model.h"

#define PAIR_COUNT_MIN 2

struct merge {
    uint32_t left, right;
    uint32_t joined; /* the id that the two together have, or will have */
    size_t size;     /* of the two together, in bytes */
    struct tally tally;
};

enum merge_verdict { MERGE_TAKE, MERGE_SKIP, MERGE_STOP };

/* A stopping rule. It is asked about each merge, the most frequent first. */
struct stopping_rule {
    enum merge_verdict (*judge)(void *context, const struct merge *merge);
    void *context;
    uint32_t count_min; /* rarer pairs are not even tracked; at least PAIR_COUNT_MIN */
    size_t size_max;    /* at most TOKEN_SIZE_MAX */
};

/* Merges in the model's sequence, and weighs the result. Takes linear time, and at most 20 bytes
 * of memory a cell. Counts above 64 that are within 3% of each other are taken as equal. */
int re_pair(struct model *model, const struct stopping_rule *rule);

#endif
