/* A plan says how to find, in the streams of one codebook, the tokens that may hold an anchor: one
 * chosen position of each needle. Every occurrence, in any parse, has such a token. */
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

/* Makes all later plans take one strategy, whatever it costs. */
void plan_force(enum plan_strategy strategy);

#endif
