/* An index for the cover finder. It lists every byte of every token by that byte and its two
 * neighbours, where the edge of the token counts as a neighbour. It takes 1.1 MB, and six bytes for
 * each byte of token text: 3 to 7 MB for a typical codebook. It makes a warm search about 1.2 times
 * as fast. */
#ifndef SEARCH_MATCH_TRIGRAMS_H
#define SEARCH_MATCH_TRIGRAMS_H

#include "search/match/cover_finder.h"

/* A byte of a token. The bytes two places from it, or zeros if the token ends sooner, rule most
 * sites out without a look at the codebook, which is likely to miss the cache. */
struct trigram_site {
    uint16_t rank_low;
    uint8_t rank_high, offset;
    uint8_t before, after;
};

#define SITE_REACH 2

static inline uint32_t site_rank(struct trigram_site site)
{
    return (uint32_t)site.rank_high << 16 | site.rank_low;
}

struct trigrams;

/* How much memory the index of a codebook takes. */
size_t trigrams_size(const struct codebook *book);

/* Returns NULL if memory runs out, or if the codebook is too large to be worth it. Free with free.
 */
struct trigrams *trigrams_new(const struct codebook *book);

/* Calls visit with lists that between them hold each site that answers the query, and others,
 * until it returns nonzero, which is then returned. */
int trigrams_each(const struct trigrams *trigrams, struct cover_query query,
                  int (*visit)(void *context, const struct trigram_site *sites, size_t count),
                  void *context);

#endif
