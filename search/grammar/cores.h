/* Parses a pattern with a grammar's own dictionary, as far as no text around it could change the
 * parse. What results is its cores: symbols that spell it, and that are nodes of the parse tree,
 * side by side, wherever it occurs. They are long in the middle and single bytes at the ends. */
#ifndef SEARCH_GRAMMAR_CORES_H
#define SEARCH_GRAMMAR_CORES_H

#include "search/grammar/grammar_index.h"

/* `cores` has room for pattern.size symbols. Returns how many there are, 0 if one is missing from
 * the dictionary so that the pattern cannot occur, or -ENOMEM. */
ssize_t cores_of_pattern(const struct grammar_index *index, struct bytes pattern, uint32_t *cores);

#endif
