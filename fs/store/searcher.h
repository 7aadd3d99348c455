/* Runs queries over a store. Safe to use from many threads. */
#ifndef FS_STORE_SEARCHER_H
#define FS_STORE_SEARCHER_H

#include "fs/store/store.h"

#define SEARCHER_CACHE_DEFAULT ((size_t)256 << 20)

struct searcher;

/* Makes itself the store's watcher. Keeps at most `cache_size` bytes of streams between searches.
 * Reads nothing yet, and starts no thread. */
int searcher_new(struct store *store, size_t cache_size, struct searcher **out);
void searcher_free(struct searcher *searcher);

#endif
