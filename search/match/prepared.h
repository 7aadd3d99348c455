/* What a matcher works out once for each codebook or grammar that it meets: a plan, or the hits.
 * The matcher owns the results. */
#ifndef SEARCH_MATCH_PREPARED_H
#define SEARCH_MATCH_PREPARED_H

#include "search/grammar/finder.h"
#include "search/match/plan.h"

struct prepared {
    struct prepared *next;
    const void *source;
    struct plan *plan;                      /* for a codebook */
    struct grammar_hits *hits[NEEDLES_MAX]; /* for a grammar */
};

/* These return 0, -ENOMEM or -ECANCELED. Only the first call for a source takes a lock. */
int prepared_for_book(struct matcher *matcher, const struct codebook *book,
                      const struct prepared **out);
int prepared_for_grammar(struct matcher *matcher, const struct grammar *grammar,
                         const struct prepared **out);

void prepared_free_all(struct prepared *list);

#endif
