/* Keeps verified, inflated blocks and bundles between searches, within a budget. A key includes
 * the version of the contents, so nothing is ever invalidated. Items are not verified again:
 * damage to a cached file shows on reading it or in a check, while searches stay right. Safe to
 * use from many threads.
 *
 * A search reads everything in the same order each time, so evicting the least recently used
 * item would always evict the next one needed. This cache evicts only what several searches in a
 * row have not used, and otherwise refuses the new item: it keeps a fixed share of a larger
 * store. */
#ifndef FS_SEARCHER_SOURCE_CACHE_H
#define FS_SEARCHER_SOURCE_CACHE_H

#include <stdatomic.h>

#include "codec/base/bytes.h"

/* An item counts as in use for this many searches after its last use. */
#define CACHE_GRACE 16

struct cache_key {
    uint64_t version, index;
};

/* An item. Callers read only `data` and `size`. */
struct cached {
    struct cached *next;
    struct cache_key key;
    struct slab *slab;
    atomic_uint references;
    atomic_uint used; /* by which search, last */
    uint32_t size;
    bool listed;                       /* its key leads to it */
    _Alignas(uint64_t) uint8_t data[]; /* padded */
};

struct cache;

int cache_new(size_t budget, struct cache **out);
void cache_free(struct cache *cache);

/* Says how much of the budget is now spent on other things, and evicts what no longer fits. */
void cache_set_aside(struct cache *cache, size_t size);

/* Counts a search. */
void cache_tick(struct cache *cache);

/* Gives a reference, or NULL. The rest of this header takes a NULL cache as an empty one. */
struct cached *cache_find(struct cache *cache, struct cache_key key);
void cached_release(struct cached *item);

/* Keeps a copy of head and body, end to end, in place of any item of that key, if there is room. */
void cache_put(struct cache *cache, struct cache_key key, struct bytes head, struct bytes body);

#endif
