/* How one term is searched in documents of one encoding. Safe to use from many threads. */
#ifndef SEARCH_QUERY_TERM_PLAN_H
#define SEARCH_QUERY_TERM_PLAN_H

#include "search/query/needles.h"

enum term_strategy {
    TERM_STRATEGY_NEVER,   /* the encoding cannot spell the pattern */
    TERM_STRATEGY_EXACT,   /* an occurrence of the needle is a hit */
    TERM_STRATEGY_CONFIRM, /* an occurrence is a candidate, and the text around it decides */
    TERM_STRATEGY_DECODE,  /* there are no needles */
};

struct term_plan {
    enum term_strategy strategy;
    struct matcher *matcher;
    struct text_pattern pattern;
    struct needles needles;
    bool neighbours_decide; /* the characters beside the first needle can tell if it is a hit */
    size_t reach;           /* stored bytes on each side of a candidate that a literal may need */
    bool elastic;           /* that is only a first guess: gaps and escapes have no set size */

    struct term term;
    struct term_plan *_Atomic escaped[ESCAPE_KINDS]; /* made when a document first needs one */
};

/* Fails as query_new does. `why` may be NULL if the term has had a plan before. The term's pattern
 * must outlive the plan. */
int term_plan_new(struct term term, enum encoding encoding, const atomic_bool *cancel,
                  struct term_plan **out, struct sink *why);
void term_plan_free(struct term_plan *plan);

/* Searches blocks [first, end). Returns 1 if it finds a hit, 0 if not, or a negative errno. A hit
 * near the edge of the range may be left to the search of the next range, or found by both; ranges
 * that cover a document miss none between them. */
int term_plan_search(struct term_plan *plan, struct document *document, uint64_t first,
                     uint64_t end);

/* Appends the patterns by which the term has hits in the document: one for the text as written, and
 * one more if it may have escapes. */
#define TERM_PATTERNS_MAX 2
int term_plan_patterns(struct term_plan *plan, struct document *document,
                       const struct text_pattern **patterns, size_t *count);

/* Searches in the plan's own view by decoding the blocks. Raises *end if it has covered more of
 * them on the way. */
int search_decoded(const struct term_plan *plan, struct document *document, uint64_t first,
                   uint64_t *end);

#endif
