#include "fs/store/search/cache.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#define BUDGET_A_BUCKET 2048
#define BUCKETS_MAX ((size_t)1 << 24)
#define LOCKS 64
#define CACHE_LINE 64
/* How far one newcomer looks for room. It bounds what a full cache adds to streaming. */
#define BUCKETS_SWEPT 128
#define ALLOCATOR_OVERHEAD 16

struct cache {
    struct {
        _Alignas(CACHE_LINE) pthread_mutex_t mutex;
    } locks[LOCKS];
    struct cached **buckets;
    size_t bucket_count;
    size_t budget;
    atomic_size_t spent;
    atomic_size_t hand;
    atomic_uint searches;
};

int cache_new(size_t budget, struct cache **out)
{
    struct cache *cache = aligned_alloc(CACHE_LINE, sizeof *cache);
    if (!cache)
        return -ENOMEM;
    *cache = (struct cache){.budget = budget, .bucket_count = 1};
    while (cache->bucket_count < MIN(budget / BUDGET_A_BUCKET, BUCKETS_MAX))
        cache->bucket_count *= 2;
    cache->buckets = calloc(cache->bucket_count, sizeof(void *));
    if (!cache->buckets) {
        free(cache);
        return -ENOMEM;
    }
    cache->spent = cache->bucket_count * sizeof(void *);
    for (size_t i = 0; i < LOCKS; i++)
        pthread_mutex_init(&cache->locks[i].mutex, NULL);
    *out = cache;
    return 0;
}

static size_t cost_of(size_t size)
{
    return sizeof(struct cached) + size + PADDING + ALLOCATOR_OVERHEAD;
}

static void evict(struct cache *cache, struct cached **link)
{
    struct cached *item = *link;
    *link = item->next;
    cache->spent -= cost_of(item->size);
    cached_release(item);
}

void cache_free(struct cache *cache)
{
    if (!cache)
        return;
    for (size_t i = 0; i < cache->bucket_count; i++) {
        while (cache->buckets[i])
            evict(cache, &cache->buckets[i]);
    }
    for (size_t i = 0; i < LOCKS; i++)
        pthread_mutex_destroy(&cache->locks[i].mutex);
    free(cache->buckets);
    free(cache);
}

void cache_tick(struct cache *cache)
{
    if (cache)
        cache->searches++;
}

void cached_release(struct cached *item)
{
    if (item && --item->references == 0)
        free(item);
}

static size_t bucket_of(const struct cache *cache, struct cache_key key)
{
    /* A file's blocks fall into neighbouring buckets, which share cache lines. */
    uint64_t file = (key.version ^ key.inode) * UINT64_C(0x9e3779b97f4a7c15) >> 32;
    return (file + key.index) & (cache->bucket_count - 1);
}

/* Neighbouring buckets share a lock, so that a sweep takes few. */
static pthread_mutex_t *lock_of(struct cache *cache, size_t bucket)
{
    return &cache->locks[bucket / BUCKETS_SWEPT % LOCKS].mutex;
}

static struct cached **link_to(struct cache *cache, size_t bucket, struct cache_key key)
{
    struct cached **link = &cache->buckets[bucket];
    while (*link && memcmp(&(*link)->key, &key, sizeof key) != 0)
        link = &(*link)->next;
    return link;
}

struct cached *cache_find(struct cache *cache, struct cache_key key)
{
    if (!cache)
        return NULL;
    size_t bucket = bucket_of(cache, key);
    pthread_mutex_lock(lock_of(cache, bucket));
    struct cached *item = *link_to(cache, bucket, key);
    if (item) {
        item->references++;
        item->used = cache->searches;
    }
    pthread_mutex_unlock(lock_of(cache, bucket));
    return item;
}

static void sweep(struct cache *cache)
{
    size_t first = atomic_fetch_add(&cache->hand, BUCKETS_SWEPT) & (cache->bucket_count - 1);
    pthread_mutex_lock(lock_of(cache, first));
    for (size_t i = first; i < MIN(first + BUCKETS_SWEPT, cache->bucket_count); i++) {
        for (struct cached **link = &cache->buckets[i]; *link;) {
            if (cache->searches - (*link)->used > CACHE_GRACE)
                evict(cache, link);
            else
                link = &(*link)->next;
        }
    }
    pthread_mutex_unlock(lock_of(cache, first));
}

static bool spend(struct cache *cache, size_t cost)
{
    if (cache->spent + cost > cache->budget)
        sweep(cache);
    if ((cache->spent += cost) <= cache->budget)
        return true;
    cache->spent -= cost;
    return false;
}

void cache_put(struct cache *cache, struct cache_key key, struct bytes head, struct bytes body)
{
    size_t size = head.size + body.size;
    if (!cache || !spend(cache, cost_of(size)))
        return;
    struct cached *item = malloc(sizeof *item + size + PADDING);
    if (!item) {
        cache->spent -= cost_of(size);
        return;
    }
    *item = (struct cached){.key = key, .references = 1, .used = cache->searches, .size = size};
    memcpy(item->data, head.data, head.size);
    if (body.size > 0)
        memcpy(item->data + head.size, body.data, body.size);
    memset(item->data + size, 0, PADDING);

    size_t bucket = bucket_of(cache, key);
    pthread_mutex_lock(lock_of(cache, bucket));
    struct cached **link = link_to(cache, bucket, key);
    if (*link)
        evict(cache, link);
    item->next = *link;
    *link = item;
    pthread_mutex_unlock(lock_of(cache, bucket));
}
