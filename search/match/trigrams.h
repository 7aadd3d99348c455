/* An index of every byte of every token by that byte and its two neighbours, where the edge of the
 * token counts as a neighbour. */
#ifndef SEARCH_MATCH_TRIGRAMS_H
#define SEARCH_MATCH_TRIGRAMS_H

#include "search/match/lexicon.h"

/* A byte of a token. */
struct site {
    uint32_t rank : 24;
    uint32_t offset : 8;
};

struct trigrams;

/* Returns NULL if memory runs out, or if the codebook is too large to be worth it. Free with free.
 */
struct trigrams *trigrams_new(const struct codebook *book);

/* Calls visit with lists that between them hold each site that answers the question, and others,
 * until it returns nonzero, which is then returned. */
int trigrams_each(const struct trigrams *trigrams, struct question question,
                  int (*visit)(void *context, const struct site *sites, size_t count),
                  void *context);

#endif
