/* Guards turn most false candidates away, at a fraction of the cost of confirming them: for each
 * token that may hold an anchor, the eight bytes that must come before it and after it. They are
 * compared with the two neighbouring tokens, and only in codebooks whose codewords are short. */
#ifndef SEARCH_MATCH_GUARDS_H
#define SEARCH_MATCH_GUARDS_H

#include "search/match/byte_sets.h"
#include "search/match/codewords.h"
#include "search/match/cover_finder.h"

/* Tokens that share a slot share a guard, which then asks only what both would. */
#define GUARD_SLOTS 8192
/* A bit for each rank, in all but the largest codebooks, keeps other tokens from using a slot. */
#define GUARD_RANKS (1 << 17)

/* Eight struct byte_test side by side. */
struct eight_byte_test {
    uint64_t mask, value;
};

struct guard {
    struct eight_byte_test before, after;
};

struct guards {
    const struct codebook *book;
    /* What a byte adds to a rank as a stopper, one before it and two before it. A continuer adds
     * nothing as a stopper, and a stopper nothing elsewhere. */
    uint32_t weights[SHORT_CODEWORD_MAX][BYTE_VALUES];
    uint16_t slots[GUARD_SLOTS]; /* counted from 1; 0 if no token of this slot holds an anchor */
    uint64_t guarded[GUARD_RANKS / 64];
    struct sink each;
};

/* `guards` must start as all zeros. */
void guards_init(struct guards *guards, const struct codebook *book);
void guards_free(struct guards *guards);

/* Adds guards for covers of a pattern. Returns 0 or -ENOMEM. */
int guards_add(struct guards *guards, const struct pattern *pattern, const struct cover *covers,
               size_t count);

/* Drops the places, which count from `start` in a padded stream, at which no token ends that can
 * hold an anchor there. Returns how many are left. */
size_t guards_apply(const struct guards *guards, const uint8_t *stream, size_t start,
                    uint16_t *places, size_t count);

#endif
