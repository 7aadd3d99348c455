/* Items lie end to end in slabs, in the order that searches first read them, which is the order of
 * later searches too. That suits the CPU's prefetcher, lets a slab be one huge page, and leaves no
 * fragments for the budget to miss. Only whole slabs are evicted. */
#include "fs/searcher/source/cache.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>

#define HUGE_PAGE_SIZE ((size_t)2 << 20)
#define CACHE_LINE 64
#define SLABS_MIN 8
#define BUDGET_PER_BUCKET 1024
#define BUCKETS_MAX ((size_t)1 << 24)
#define LOCKS 64

struct slab {
    struct slab *next;
    atomic_size_t references; /* one for each item that is alive, and one for the cache */
    size_t filled;
    uint32_t considered; /* the last search in which it was considered for eviction */
    _Alignas(CACHE_LINE) uint8_t items[];
};

struct cache {
    struct {
        _Alignas(CACHE_LINE) pthread_mutex_t mutex;
    } locks[LOCKS]; /* of the buckets */
    struct cached **buckets;
    size_t bucket_count;
    atomic_uint searches;

    pthread_mutex_t filling;         /* taken first, and held to add or remove any item */
    struct slab *filled;             /* the one being filled */
    struct slab *queue, **queue_end; /* the others, the one considered longest ago first */
    size_t slab_size, slab_count;
    size_t budget, set_aside; /* the first is what the buckets leave */
};

static void *allocate(size_t size)
{
    void *memory = aligned_alloc(size < HUGE_PAGE_SIZE ? CACHE_LINE : HUGE_PAGE_SIZE, size);
    if (memory && size >= HUGE_PAGE_SIZE)
        madvise(memory, size, MADV_HUGEPAGE); /* if it is refused, scans are a little slower */
    return memory;
}

int cache_new(size_t budget, struct cache **out)
{
    struct cache *cache = allocate(sizeof *cache);
    if (!cache)
        return -ENOMEM;
    *cache = (struct cache){.bucket_count = CACHE_LINE / sizeof(void *)};
    while (2 * cache->bucket_count <= MIN(budget / BUDGET_PER_BUCKET, BUCKETS_MAX))
        cache->bucket_count *= 2;
    size_t table_size = cache->bucket_count * sizeof(void *);
    cache->buckets = allocate(table_size);
    if (!cache->buckets) {
        free(cache);
        return -ENOMEM;
    }
    memset(cache->buckets, 0, table_size);
    budget -= MIN(budget, table_size);
    cache->slab_size = MIN(budget / SLABS_MIN / CACHE_LINE * CACHE_LINE, HUGE_PAGE_SIZE);
    cache->budget = budget;
    cache->queue_end = &cache->queue;
    for (size_t i = 0; i < LOCKS; i++)
        pthread_mutex_init(&cache->locks[i].mutex, NULL);
    pthread_mutex_init(&cache->filling, NULL);
    *out = cache;
    return 0;
}

void cache_tick(struct cache *cache)
{
    if (cache)
        cache->searches++;
}

static void slab_release(struct slab *slab)
{
    if (--slab->references == 0)
        free(slab);
}

void cached_release(struct cached *item)
{
    if (item && --item->references == 0)
        slab_release(item->slab);
}

static size_t room_for(size_t size)
{
    return (sizeof(struct cached) + size + PADDING + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
}

static size_t bucket_of(const struct cache *cache, struct cache_key key)
{
    /* A file's blocks fall into neighbouring buckets, which share cache lines. */
    uint64_t file = key.version * UINT64_C(0x9e3779b97f4a7c15) >> 32;
    return (file + key.index) & (cache->bucket_count - 1);
}

static pthread_mutex_t *lock_of(struct cache *cache, size_t bucket)
{
    return &cache->locks[bucket * sizeof(void *) / CACHE_LINE % LOCKS].mutex;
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
        atomic_store_explicit(&item->used, cache->searches, memory_order_relaxed);
    }
    pthread_mutex_unlock(lock_of(cache, bucket));
    return item;
}

/* Makes the key lead to this item, or with NULL to none. */
static void replace(struct cache *cache, struct cache_key key, struct cached *item)
{
    size_t bucket = bucket_of(cache, key);
    pthread_mutex_lock(lock_of(cache, bucket));
    struct cached **link = link_to(cache, bucket, key), *old = *link;
    struct cached *rest = old ? old->next : NULL;
    *link = item ? item : rest;
    if (item)
        item->next = rest;
    pthread_mutex_unlock(lock_of(cache, bucket));
    if (old)
        old->listed = false;
    cached_release(old);
}

static void evict(struct cache *cache, struct slab *slab)
{
    for (size_t at = 0; at < slab->filled;) {
        struct cached *item = (struct cached *)(slab->items + at);
        at += room_for(item->size);
        if (item->listed)
            replace(cache, item->key, NULL);
    }
    slab_release(slab);
    cache->slab_count--;
}

static void enqueue(struct cache *cache, struct slab *slab)
{
    slab->next = NULL;
    slab->considered = cache->searches;
    *cache->queue_end = slab;
    cache->queue_end = &slab->next;
}

static struct slab *dequeue(struct cache *cache)
{
    assert(cache->queue);
    struct slab *slab = cache->queue;
    cache->queue = slab->next;
    if (!cache->queue)
        cache->queue_end = &cache->queue;
    return slab;
}

/* What is in use of a slab that fails this is read again, and then lies closer together. */
static bool is_mostly_in_use(const struct cache *cache, const struct slab *slab)
{
    size_t in_use = 0;
    for (size_t at = 0; at < slab->filled;) {
        const struct cached *item = (const struct cached *)(slab->items + at);
        at += room_for(item->size);
        if (item->listed && cache->searches - item->used <= CACHE_GRACE)
            in_use += room_for(item->size);
    }
    return in_use > slab->filled / 2;
}

static bool has_room(const struct cache *cache, size_t more_slabs)
{
    return (cache->slab_count + more_slabs) * cache->slab_size + cache->set_aside <= cache->budget;
}

void cache_set_aside(struct cache *cache, size_t size)
{
    pthread_mutex_lock(&cache->filling);
    cache->set_aside = size;
    while (cache->queue && !has_room(cache, 0))
        evict(cache, dequeue(cache));
    pthread_mutex_unlock(&cache->filling);
}

/* Each slab is considered once in a search at most, so a full cache refuses at little cost. */
static bool start_slab(struct cache *cache)
{
    while (!has_room(cache, 1) && cache->queue && cache->queue->considered != cache->searches) {
        struct slab *slab = dequeue(cache);
        if (is_mostly_in_use(cache, slab))
            enqueue(cache, slab);
        else
            evict(cache, slab);
    }
    struct slab *slab = has_room(cache, 1) ? allocate(cache->slab_size) : NULL;
    if (!slab)
        return false;
    *slab = (struct slab){.references = 1};
    cache->slab_count++;
    if (cache->filled)
        enqueue(cache, cache->filled);
    cache->filled = slab;
    return true;
}

void cache_put(struct cache *cache, struct cache_key key, struct bytes head, struct bytes body)
{
    size_t size = head.size + body.size, room = sizeof(struct slab) + room_for(size);
    if (!cache || room > cache->slab_size)
        return;
    pthread_mutex_lock(&cache->filling);
    if ((cache->filled && cache->filled->filled + room <= cache->slab_size) || start_slab(cache)) {
        struct slab *slab = cache->filled;
        struct cached *item = (struct cached *)(slab->items + slab->filled);
        slab->filled += room_for(size);
        slab->references++;
        *item = (struct cached){NULL, key, slab, 1, cache->searches, (uint32_t)size, true};
        memcpy(item->data, head.data, head.size);
        if (body.size > 0)
            memcpy(item->data + head.size, body.data, body.size);
        memset(item->data + size, 0, PADDING);
        replace(cache, key, item);
    }
    pthread_mutex_unlock(&cache->filling);
}

void cache_free(struct cache *cache)
{
    if (!cache)
        return;
    if (cache->filled)
        evict(cache, cache->filled);
    while (cache->queue)
        evict(cache, dequeue(cache));
    for (size_t i = 0; i < LOCKS; i++)
        pthread_mutex_destroy(&cache->locks[i].mutex);
    pthread_mutex_destroy(&cache->filling);
    free(cache->buckets);
    free(cache);
}
