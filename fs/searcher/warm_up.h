/* Readies a long-lived searcher for further searches, in the background: it indexes the codebooks,
 * and summarizes in memory a store that is too small to keep a summary on disk. */
#ifndef FS_SEARCHER_WARM_UP_H
#define FS_SEARCHER_WARM_UP_H

#include "fs/searcher/source/cache.h"
#include "fs/searcher/summary/loaded_summary.h"

struct warm_up;

/* The indexes and the summary each take at most `allowance` bytes, out of the cache's budget. */
int warm_up_new(struct store *store, struct cache *cache, size_t allowance, struct warm_up **out);
/* Ends its work promptly. Takes NULL. */
void warm_up_free(struct warm_up *warm_up);

/* Call after each search. The first call starts a round of work on a low-priority thread. Later
 * ones do so only if `changes` has grown and the last round was long enough ago, so a mount that
 * nobody searches does nothing. */
void warm_up_nudge(struct warm_up *warm_up, uint64_t changes, bool summarize);

/* Gives a reference to the summary in memory, or NULL. */
struct summary *warm_up_summary(struct warm_up *warm_up);

#endif
