/* Finds candidates where the filter would pass too many, by shift-and with a whole token as one
 * step. It looks for a short stretch of each needle, of up to 18 bytes in all, and stops at each
 * token in which a stretch ends.
 *
 * What a token does to the state is worked out when the token is first met, so the automaton costs
 * next to nothing to set up. Safe to use from many threads. */
#ifndef SEARCH_MATCH_TOKEN_AUTOMATON_H
#define SEARCH_MATCH_TOKEN_AUTOMATON_H

#include "search/match/codewords.h"
#include "search/match/pattern.h"

/* It follows this many needles side by side. Any more must share. */
#define AUTOMATON_LANES 4

/* Nothing is known of the text before the first token. */
#define AUTOMATON_START UINT32_MAX

struct token_automaton;

/* Sets each pattern's anchor to the last position of its stretch. Returns NULL if memory runs
 * out. Free with free. */
struct token_automaton *token_automaton_new(const struct codebook *book,
                                            const struct patterns *patterns, uint8_t *anchors);

/* Takes codewords from a batch up to the first whose token may hold an anchor, or that the codebook
 * lacks. Returns the place of its stopper, or RANKS_BATCH if the batch is used up. */
size_t token_automaton_step(struct token_automaton *automaton, uint32_t *state,
                            struct rank_batch *ranks);

#endif
