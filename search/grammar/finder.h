/* Finds a byte string in the texts of a grammar, using the grammar as the index. */
#ifndef SEARCH_GRAMMAR_FINDER_H
#define SEARCH_GRAMMAR_FINDER_H

#include "codec/grammar/grammar.h"
#include "search/matcher.h"

/* What a grammar's searches share: its left and right trees. Safe to use from many threads. */
struct grammar_index;

int grammar_index_new(const struct grammar *grammar, struct grammar_index **out);
void grammar_index_free(struct grammar_index *index);

/* Where one needle occurs in a grammar. Immutable. */
struct grammar_hits;

/* `cancel` may be NULL. Returns 0, -ECANCELED or -ENOMEM. */
int grammar_find(const struct grammar_index *index, const struct needle *needle,
                 const atomic_bool *cancel, struct grammar_hits **out);
void grammar_hits_free(struct grammar_hits *hits);

/* Whether the needle occurs in a text. Takes constant time. */
bool grammar_hits_in(const struct grammar_hits *hits, uint32_t text);

/* Calls visit with the offset of each occurrence that starts in [from, to) of a text, until it
 * returns nonzero, which is then returned. */
int grammar_hits_each(const struct grammar_hits *hits, uint32_t text, uint64_t from, uint64_t to,
                      int (*visit)(void *context, uint64_t offset), void *context);

#endif
