/* Finds a byte string in the texts of a grammar, using the grammar as the index. Make a
 * grammar_index once, call grammar_find for each needle, and ask the result about any text.
 *
 * Equal text is parsed alike wherever it stands, except near its ends. So parsing the pattern gives
 * symbols, its cores, that every occurrence must hold. This is the grammar of
 * "the_quick_brown_fox", with each variable as a pair in brackets:
 *
 *     root = ((((th)(e_))((qu)(ic))) B)     B = (A (((wn)(_f))(ox)))     A = (((k_)b)(ro))
 *
 * The cores of "quick_brown" are  q u i c k _ b (ro) w n. The search starts at the longest, and
 * climbs to each variable that uses it, as long as the other child continues the pattern:
 *
 *     (ro) is in A, whose left child ends in   k _ b
 *     A is in B, whose right child starts with   w n
 *     B is in root, whose left child ends in   q u i c
 *
 * The root holds the whole pattern, so a hit is recorded there, at offset 4. Every variable above a
 * hit is then marked, and whether a text has a hit is one look-up.
 *
 * If the climb takes too long, or the needle has byte sets, one pass over all rules finds the hits
 * instead (rule_sweep.c). A forged grammar that was parsed some other way can make a search miss,
 * but not report a false hit. */
#ifndef SEARCH_GRAMMAR_FINDER_H
#define SEARCH_GRAMMAR_FINDER_H

#include "codec/grammar/grammar.h"
#include "search/matcher.h"

/* What a grammar's searches share: its left and right trees, in 32 bytes a symbol. The grammar must
 * outlive it. Safe to use from many threads. */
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
