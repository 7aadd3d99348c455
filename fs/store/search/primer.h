/* Readies a long-lived searcher for further searches, in the background: it indexes the codebooks,
 * and summarizes in memory a store that is too small to keep a summary on disk. */
#ifndef FS_STORE_SEARCH_PRIMER_H
#define FS_STORE_SEARCH_PRIMER_H

#include "fs/store/search/cache.h"
#include "fs/store/search/tables.h"

struct primer;

/* The indexes and the summary each take at most `allowance` bytes, out of the cache's budget. */
int primer_new(struct store *store, struct cache *cache, size_t allowance, struct primer **out);
/* Ends its work promptly. Takes NULL. */
void primer_free(struct primer *primer);

/* Tells of a search. Work starts only if the store has changed since the last, and that was long
 * enough ago, so a mount that nobody searches does none. `changes` grows with every change. */
void primer_nudge(struct primer *primer, uint64_t changes, bool summarize);

/* Gives a reference to the summary in memory, or NULL. */
struct summary *primer_summary(struct primer *primer);

#endif
