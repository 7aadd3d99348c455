/* Keeps what searches derive from a codebook (its cover finder) or a grammar (its index), for all
 * matchers of the process, until matcher_forget. The registry's lock may be taken under a
 * matcher's, and no other is taken under it. */
#ifndef SEARCH_MATCH_REGISTRY_H
#define SEARCH_MATCH_REGISTRY_H

#include <stdint.h>

struct derivation {
    void *(*make)(const void *source); /* returns NULL if memory runs out */
    void (*free)(void *derived);
};

/* Returns what was made for this source, making it first if need be, or NULL. The id guards
 * against another source that has since been given the same address. */
void *registry_get(const void *source, uint64_t id, const struct derivation *derivation);

#endif
