/* Finds, in one quick pass and bounded memory, the texts that repeat one another or themselves so
 * much that a grammar would be clearly smaller than codewords. Call repeats_add with all the text,
 * and then repeats_choose.
 *
 * A text under about 2 KB, or more in a population of gigabytes, is too short to be judged, and is
 * not chosen however like the others it is. */
#ifndef CODEC_GRAMMAR_REPEATS_H
#define CODEC_GRAMMAR_REPEATS_H

#include "codec/base/bytes.h"

struct repeats;

/* `population` is about how many bytes will be shown, in `texts` texts numbered from 0. */
int repeats_new(uint64_t population, size_t texts, struct repeats **out);
void repeats_free(struct repeats *repeats);

/* Shows a piece of a text, such as a block, in any order. Safe to call from many threads. */
int repeats_add(struct repeats *repeats, size_t text, struct bytes piece);

/* Sets chosen[i] for each text that is worth putting in a grammar. Returns 0 or -ENOMEM. */
int repeats_choose(struct repeats *repeats, bool *chosen);

#endif
