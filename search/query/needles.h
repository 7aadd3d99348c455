/* Turns a pattern into needles: stored bytes of which every hit must hold one. */
#ifndef SEARCH_QUERY_NEEDLES_H
#define SEARCH_QUERY_NEEDLES_H

#include "search/query/text_pattern.h"

/* All zeros is an empty list. It owns what its needles point to. */
struct needles {
    struct needle list[NEEDLES_MAX];
    size_t count;
    bool whole; /* every occurrence of the first needle spells the whole pattern */
};

/* Copies a needle, unless the list has it. `sets` may be NULL. Returns 0, -ENOMEM, or -ENODATA if
 * the list is full. */
int needles_add(struct needles *needles, struct bytes text, const struct byte_set *sets);

/* Fills an empty list, which stays empty if the encoding cannot spell the pattern. Returns 0,
 * -ENODATA if the pattern promises no needles, or another negative errno. */
int needles_of_pattern(struct needles *needles, const struct text_pattern *pattern);

void needles_free(struct needles *needles);

#endif
