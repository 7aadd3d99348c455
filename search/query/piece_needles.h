/* Needles for text that may be spelled in too many ways to list: under +loose, or with escapes. */
#ifndef SEARCH_QUERY_PIECE_NEEDLES_H
#define SEARCH_QUERY_PIECE_NEEDLES_H

#include "search/query/needles.h"

/* Adds needles of which any text that reads as these units must hold one. Fails as
 * needles_of_pattern does. */
int needles_add_piece(struct needles *needles, const struct text_pattern *pattern,
                      const uint32_t *units, size_t count, bool icase);

/* Where to cut two or more units in two, so that the commoner part is as rare as can be. */
size_t split_in_halves(const uint32_t *units, size_t count);

#endif
