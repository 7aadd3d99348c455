/* The answer to a search, and the two ways to work it out. Each occurrence is recorded once, at the
 * lowest symbol that holds all of it, however many times the texts use that symbol. */
#ifndef SEARCH_GRAMMAR_GRAMMAR_HITS_H
#define SEARCH_GRAMMAR_GRAMMAR_HITS_H

#include "search/grammar/grammar_index.h"

/* Evenly spaced occurrences in one symbol. Those of a periodic needle all fit in one. */
struct series {
    uint64_t offset;
    uint32_t symbol;
    uint32_t step, count;
};

struct grammar_hits {
    const struct grammar *grammar;
    bool *holds;        /* for each symbol, whether its expansion has an occurrence */
    struct sink series; /* in the end, sorted by symbol and offset */
};

/* With no occurrences yet. Returns NULL if memory runs out. */
struct grammar_hits *hits_new(const struct grammar *grammar);

/* Records an occurrence that comes after all those so far, and marks its symbol. Here and below, a
 * lack of memory sets hits->series.failed. */
void hits_append(struct grammar_hits *hits, uint32_t symbol, uint64_t offset);

/* Records an occurrence out of order, for hits_mark_upward. */
void hits_add(struct grammar_hits *hits, uint32_t symbol, uint64_t offset);

/* Sorts what was added in no order, and marks every symbol that holds any of it. */
void hits_mark_upward(struct grammar_hits *hits, const struct grammar_index *index);

/* Climbs from a core of the middle `parsed` bytes of the pattern, testing that the other cores are
 * adjacent. Returns 0, -ENOMEM, or -EAGAIN with the hits left empty if that took over `steps`. */
int hits_by_adjacency(struct grammar_hits *hits, const struct grammar_index *index,
                      struct bytes pattern, size_t parsed, int64_t steps);

/* Looks for occurrences across the two children of every rule. Returns 0, -ECANCELED or -ENOMEM. */
int hits_by_rule_sweep(struct grammar_hits *hits, const struct needle *needle,
                       const atomic_bool *cancel);

#endif
