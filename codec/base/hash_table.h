/* A hash table of items by a 64-bit key. Each item embeds a struct hash_link and stays the
 * caller's, so adding cannot fail. Several items may have the same key. The caller does any
 * locking.
 *
 *     struct point { struct hash_link link; int x, y; };
 *     hash_table_add(&table, &point->link, key);
 *     for (struct hash_link *at = hash_table_find(&table, key); at; at = hash_table_find_next(at))
 *         draw(HASH_ITEM(at, struct point, link)); */
#ifndef CODEC_BASE_HASH_TABLE_H
#define CODEC_BASE_HASH_TABLE_H

#include <stddef.h>
#include <stdint.h>

struct hash_link {
    struct hash_link *next;
    uint64_t key;
};

struct hash_table {
    struct hash_link **buckets;
    unsigned bits; /* there are 2^bits buckets */
    size_t count;
};

/* The item that has this link, which is not NULL, as its `field`. */
#define HASH_ITEM(link, type, field) ((type *)(void *)((char *)(link)-offsetof(type, field)))

/* Hashes a key to so many bits, from 1 to 63. */
static inline size_t hash_to_bits(uint64_t key, unsigned bits)
{
    return (size_t)(key * UINT64_C(0x9e3779b97f4a7c15) >> (64 - bits));
}

/* Returns 0 or -ENOMEM. Either way the table can be visited and freed. */
int hash_table_init(struct hash_table *table);
/* Leaves the items alone. */
void hash_table_free(struct hash_table *table);

void hash_table_add(struct hash_table *table, struct hash_link *link, uint64_t key);
/* The item must be in the table. */
void hash_table_remove(struct hash_table *table, struct hash_link *link);

/* The first item with this key, and the next with the same key; or NULL. */
struct hash_link *hash_table_find(const struct hash_table *table, uint64_t key);
struct hash_link *hash_table_find_next(const struct hash_link *link);

/* Visits every item. `visit` may remove and free the one that it is given, but no other. */
void hash_table_each(struct hash_table *table, void (*visit)(void *context, struct hash_link *link),
                     void *context);

#endif
