/* Shift-and, a whole token a step: finds the tokens in which a stretch of some needle ends. What a
 * token does to the state is worked out when it is first met, so that the automaton costs nothing
 * to set up. Safe to use from many threads. */
#ifndef SEARCH_MATCH_AUTOMATON_H
#define SEARCH_MATCH_AUTOMATON_H

#include "search/match/pattern.h"

/* Nothing is known of the text before the first token. */
#define AUTOMATON_START UINT64_MAX

struct automaton;

/* Sets each pattern's anchor to the last position of its stretch. Returns NULL if memory runs
 * out. Free with free. */
struct automaton *automaton_new(const struct codebook *book, const struct patterns *patterns,
                                uint8_t *anchors);

/* Steps over ranks until just after one that may hold an anchor, or that the book lacks, and
 * returns its index; or else over all of them, and returns their count. */
size_t automaton_step(struct automaton *automaton, uint64_t *state, const uint32_t *ranks,
                      size_t count);

#endif
