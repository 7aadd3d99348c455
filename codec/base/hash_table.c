#include "codec/base/hash_table.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#define FIRST_BITS 6

static struct hash_link **bucket_of(const struct hash_table *table, uint64_t key)
{
    return &table->buckets[hash_to_bits(key, table->bits)];
}

static int init_with(struct hash_table *table, unsigned bits)
{
    *table = (struct hash_table){calloc((size_t)1 << bits, sizeof(struct hash_link *)), bits, 0};
    return table->buckets ? 0 : -ENOMEM;
}

int hash_table_init(struct hash_table *table)
{
    return init_with(table, FIRST_BITS);
}

void hash_table_free(struct hash_table *table)
{
    free(table->buckets);
    *table = (struct hash_table){0};
}

static void insert(void *context, struct hash_link *link)
{
    struct hash_table *table = context;
    struct hash_link **bucket = bucket_of(table, link->key);
    link->next = *bucket;
    *bucket = link;
    table->count++;
}

/* Without the memory to grow, the chains just get longer. */
static void grow(struct hash_table *table)
{
    struct hash_table larger;
    if (init_with(&larger, table->bits + 1) != 0)
        return;
    hash_table_each(table, insert, &larger);
    free(table->buckets);
    *table = larger;
}

void hash_table_add(struct hash_table *table, struct hash_link *link, uint64_t key)
{
    if (table->count >> table->bits)
        grow(table);
    link->key = key;
    insert(table, link);
}

void hash_table_remove(struct hash_table *table, struct hash_link *link)
{
    struct hash_link **at = bucket_of(table, link->key);
    for (; *at != link; at = &(*at)->next)
        assert(*at);
    *at = link->next;
    table->count--;
}

static struct hash_link *first_with_key(struct hash_link *link, uint64_t key)
{
    while (link && link->key != key)
        link = link->next;
    return link;
}

struct hash_link *hash_table_find(const struct hash_table *table, uint64_t key)
{
    return first_with_key(*bucket_of(table, key), key);
}

struct hash_link *hash_table_find_next(const struct hash_link *link)
{
    return first_with_key(link->next, link->key);
}

void hash_table_each(struct hash_table *table, void (*visit)(void *context, struct hash_link *link),
                     void *context)
{
    for (size_t i = 0; table->buckets && i < (size_t)1 << table->bits; i++) {
        for (struct hash_link *link = table->buckets[i], *next; link; link = next) {
            next = link->next;
            visit(context, link);
        }
    }
}
