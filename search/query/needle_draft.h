/* Needles in the making, which accept several spellings at once by a set of bytes at each place. */
#ifndef SEARCH_QUERY_NEEDLE_DRAFT_H
#define SEARCH_QUERY_NEEDLE_DRAFT_H

#include "search/query/needles.h"

/* All zeros is an empty draft. */
struct needle_draft {
    size_t size;
    uint8_t text[NEEDLE_SETS_MAX];
    struct byte_set sets[NEEDLE_SETS_MAX];
};

/* Makes the draft accept these bytes too. It is cut to the shortest that it has been given. */
void draft_accept(struct needle_draft *draft, struct bytes text);
/* Whether text that starts with these bytes may be an occurrence, now or once `added` is accepted
 * too. `added` may be empty. */
bool draft_may_match(const struct needle_draft *draft, struct bytes added, struct bytes text);
/* Accepts all that another draft does. */
void draft_merge(struct needle_draft *draft, const struct needle_draft *other);
/* Appends as much of another draft as fits. */
void draft_append(struct needle_draft *draft, const struct needle_draft *other);

/* Adds the needle for `draft` after `context`, which may be NULL, unless the draft is empty. Fails
 * as needles_add does. */
int needles_add_draft(struct needles *needles, const struct needle_draft *context,
                      const struct needle_draft *draft);

#endif
