#include "fs/searcher/source/catalog.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

/* Directories share these counters by hash, so a change also drops a few unchanged snapshots. */
#define COUNTER_BITS 14
#define BUCKET_BITS_FIRST 6

struct catalog {
    atomic_uint changes[1 << COUNTER_BITS];
    atomic_uint changes_to_all;
    atomic_ullong all_changes; /* counted after the others */
    atomic_ullong tidy_at;

    pthread_mutex_t lock;
    struct snapshot **buckets;
    unsigned bucket_bits;
    size_t count;
};

static size_t spread(ino_t inode, unsigned bits)
{
    return (uint64_t)inode * UINT64_C(0x9e3779b97f4a7c15) >> (64 - bits);
}

static uint32_t changes_of(struct catalog *catalog, ino_t backing_dir)
{
    return catalog->changes[spread(backing_dir, COUNTER_BITS)] + catalog->changes_to_all;
}

void catalog_directory_changed(void *catalog, ino_t backing_dir)
{
    struct catalog *changed = catalog;
    changed->changes[spread(backing_dir, COUNTER_BITS)]++;
    changed->all_changes++;
}

void catalog_all_changed(void *catalog)
{
    struct catalog *changed = catalog;
    changed->changes_to_all++;
    changed->all_changes++;
}

uint64_t catalog_changes(const struct catalog *catalog)
{
    return catalog->all_changes;
}

int catalog_new(struct catalog **out)
{
    struct catalog *catalog = calloc(1, sizeof *catalog);
    if (!catalog || !(catalog->buckets = calloc(1 << BUCKET_BITS_FIRST, sizeof(void *)))) {
        free(catalog);
        return -ENOMEM;
    }
    catalog->bucket_bits = BUCKET_BITS_FIRST;
    pthread_mutex_init(&catalog->lock, NULL);
    *out = catalog;
    return 0;
}

void catalog_free(struct catalog *catalog)
{
    if (!catalog)
        return;
    catalog_all_changed(catalog);
    catalog_tidy(catalog);
    pthread_mutex_destroy(&catalog->lock);
    free(catalog->buckets);
    free(catalog);
}

static void drop(struct catalog *catalog, struct snapshot **link)
{
    struct snapshot *dropped = *link;
    *link = dropped->next;
    catalog->count--;
    snapshot_release(dropped);
}

void catalog_tidy(struct catalog *catalog)
{
    uint64_t changes = catalog->all_changes;
    if (atomic_exchange(&catalog->tidy_at, changes) == changes)
        return;
    pthread_mutex_lock(&catalog->lock);
    for (size_t i = 0; i < (size_t)1 << catalog->bucket_bits; i++) {
        for (struct snapshot **link = &catalog->buckets[i]; *link;) {
            if ((*link)->changes == changes_of(catalog, (*link)->inode))
                link = &(*link)->next;
            else
                drop(catalog, link);
        }
    }
    pthread_mutex_unlock(&catalog->lock);
}

static struct snapshot **link_to(struct catalog *catalog, ino_t backing_dir)
{
    struct snapshot **link = &catalog->buckets[spread(backing_dir, catalog->bucket_bits)];
    while (*link && (*link)->inode != backing_dir)
        link = &(*link)->next;
    return link;
}

struct snapshot *catalog_find(struct catalog *catalog, ino_t backing_dir)
{
    pthread_mutex_lock(&catalog->lock);
    struct snapshot *snapshot = *link_to(catalog, backing_dir);
    if (snapshot && snapshot->changes == changes_of(catalog, backing_dir))
        snapshot->references++;
    else
        snapshot = NULL;
    pthread_mutex_unlock(&catalog->lock);
    return snapshot;
}

/* Failing to grow only makes the chains longer. */
static void grow(struct catalog *catalog)
{
    unsigned bits = catalog->bucket_bits + 1;
    struct snapshot **buckets = calloc((size_t)1 << bits, sizeof(void *));
    if (!buckets)
        return;
    for (size_t i = 0; i < (size_t)1 << catalog->bucket_bits; i++) {
        for (struct snapshot *moved; (moved = catalog->buckets[i]);) {
            catalog->buckets[i] = moved->next;
            moved->next = buckets[spread(moved->inode, bits)];
            buckets[spread(moved->inode, bits)] = moved;
        }
    }
    free(catalog->buckets);
    catalog->buckets = buckets;
    catalog->bucket_bits = bits;
}

int catalog_read(struct catalog *catalog, struct backing_dir *backing_dir,
                 const struct stat *directory, struct snapshot **out)
{
    /* Counted before reading, so that a change made meanwhile is never taken as seen. */
    uint32_t changes = changes_of(catalog, directory->st_ino);
    int status = snapshot_read(backing_dir, directory, out);
    if (status < 0 || changes != changes_of(catalog, directory->st_ino))
        return status;
    struct snapshot *snapshot = *out;
    snapshot->changes = changes;
    snapshot->references++;
    pthread_mutex_lock(&catalog->lock);
    struct snapshot **link = link_to(catalog, snapshot->inode);
    if (*link)
        drop(catalog, link);
    snapshot->next = *link;
    *link = snapshot;
    if (++catalog->count >> catalog->bucket_bits)
        grow(catalog);
    pthread_mutex_unlock(&catalog->lock);
    return 0;
}
