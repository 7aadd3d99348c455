/* Lists the covers (plan.h) of a position of a pattern, in one codebook. Safe to use from many
 * threads.
 *
 * It makes a vector pass over the text of all tokens, so that a single search builds no index.
 * After cover_finder_index it uses the trigram index instead. */
#ifndef SEARCH_MATCH_COVER_FINDER_H
#define SEARCH_MATCH_COVER_FINDER_H

#include "search/match/pattern.h"

/* A token that agrees with the pattern wherever they overlap. */
struct cover {
    uint32_t rank;
    int32_t start; /* the position of its first byte; negative if it begins before the pattern */
};

static inline size_t cover_end(const struct codebook *book, struct cover cover)
{
    return (size_t)cover.start + codebook_token(book, cover.rank).size;
}

/* Whether the token may lie anywhere over the position, or must start or end at it. */
enum cover_kind { COVER_ANY, COVER_STARTING, COVER_ENDING };

struct cover_query {
    const struct pattern *pattern;
    size_t position; /* within the head */
    enum cover_kind kind;
};

struct cover_finder;

/* Returns NULL if memory runs out. */
struct cover_finder *cover_finder_new(const struct codebook *book);
void cover_finder_free(struct cover_finder *finder);

/* As matcher_index. Other threads meanwhile do without. */
size_t cover_finder_index(struct cover_finder *finder, size_t allowance);

/* Quickly, about how many tokens would have to be looked at for an answer. */
size_t cover_finder_estimate(const struct cover_finder *finder, struct cover_query query);

/* The whole cost of an answer with that estimate, in the same unit. */
size_t cover_finder_effort(const struct cover_finder *finder, size_t estimate);

/* Puts the covers in place of the contents of the sink, and returns their number, -ENOMEM, or
 * -E2BIG as soon as there are more than `limit`. */
ssize_t cover_finder_list(const struct cover_finder *finder, struct cover_query query, size_t limit,
                          struct sink *covers);

#endif
