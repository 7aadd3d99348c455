/* A plan says how to find needles in the streams of one codebook, without decoding them.
 *
 * A text can be cut into tokens in many ways, so there is no one string of codewords to look for.
 * Instead the plan picks one position of each needle, its anchor. In any parse, that byte of an
 * occurrence lies in some token, and the token agrees with the needle wherever they overlap. Such a
 * token, at such an offset, is a cover. With the tokens "th", "the", "her", "ere", "re" and "were"
 * beside the single bytes, and the anchor at the "r":
 *
 *     needle    h e r e
 *     covers        r
 *                   r e
 *                 e r e
 *               h e r          but not "were", whose "w" disagrees
 *
 * Whether "there" was stored as th|ere, the|re or t|her|e, it holds a cover. The planner tries
 * several anchors, and takes the one whose covers are likely to be rarest. Then, for each block:
 *
 * 1. The filter (filter.h) picks the places where a cover's codeword may end: the candidates.
 * 2. Guards (guards.h) drop most false ones, by the token on each side.
 * 3. confirm.c compares the rest with the needle, token by token.
 *
 * Where the covers are too many or too common, as for a single letter, the automaton
 * (token_automaton.h) takes the place of the first two steps. */
#ifndef SEARCH_MATCH_PLAN_H
#define SEARCH_MATCH_PLAN_H

#include "search/match/cover_finder.h"
#include "search/match/filter.h"
#include "search/match/guards.h"
#include "search/match/token_automaton.h"

enum plan_strategy { STRATEGY_CHEAPEST, STRATEGY_FILTER, STRATEGY_AUTOMATON, STRATEGIES };

struct plan {
    const struct codebook *book;
    struct token_automaton *automaton; /* NULL if the filter is to be used */
    uint8_t anchors[NEEDLES_MAX];
    struct filter filter; /* picks the stoppers of those tokens, by them and their neighbours */
    struct guards guards;
};

/* Returns 0 or -ENOMEM. */
int plan_new(const struct codebook *book, const struct cover_finder *finder,
             const struct patterns *patterns, struct plan **out);
void plan_free(struct plan *plan);

/* For tests: makes all later plans take one strategy, whatever it costs. */
void plan_force(enum plan_strategy strategy);

#endif
