/* Guards turn most false candidates away, at a fraction of the cost of confirming them: for each
 * token that may hold an anchor, the eight bytes that must come before it and after it. They are
 * compared with the two neighbouring tokens, and only in books whose codewords are short. */
#ifndef SEARCH_MATCH_GUARDS_H
#define SEARCH_MATCH_GUARDS_H

#include "search/match/lexicon.h"
#include "search/match/scan.h"
#include "search/match/words.h"

/* Tokens that share a slot share a guard, which then asks only what both would. */
#define GUARD_SLOTS 8192

struct eight_probes {
    uint64_t mask, value;
};

struct guard {
    struct eight_probes before, after;
};

/* All zeros is an empty set of guards. */
struct guards {
    uint16_t slots[GUARD_SLOTS]; /* counted from 1; 0 if no token of this slot holds an anchor */
    struct sink each;
};

/* Adds guards for covers of a pattern. Returns 0 or -ENOMEM. */
int guards_add(struct guards *guards, const struct codebook *book, const struct pattern *pattern,
               const struct cover *covers, size_t count);
void guards_free(struct guards *guards);

/* Clears the marks, which count from `start`, of the codewords that cannot hold an anchor. */
void guards_sift(const struct guards *guards, const struct words *words, size_t start,
                 struct marks *marks);

#endif
