#include "fs/searcher/source/catalog.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

/* Directories share these counters by hash, so a change also drops a few unchanged snapshots. */
#define COUNTER_BITS 14

struct catalog {
    atomic_uint changes[1 << COUNTER_BITS];
    atomic_uint changes_to_all;
    atomic_ullong all_changes; /* counted after the others */
    atomic_ullong tidy_at;

    pthread_mutex_t lock;
    struct hash_table snapshots; /* by inode */
};

static uint32_t changes_of(struct catalog *catalog, ino_t backing_dir)
{
    return catalog->changes[hash_to_bits(backing_dir, COUNTER_BITS)] + catalog->changes_to_all;
}

void catalog_directory_changed(void *catalog, ino_t backing_dir)
{
    struct catalog *changed = catalog;
    changed->changes[hash_to_bits(backing_dir, COUNTER_BITS)]++;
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
    if (!catalog || hash_table_init(&catalog->snapshots) != 0) {
        free(catalog);
        return -ENOMEM;
    }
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
    hash_table_free(&catalog->snapshots);
    free(catalog);
}

static void drop(struct catalog *catalog, struct snapshot *snapshot)
{
    hash_table_remove(&catalog->snapshots, &snapshot->in_catalog);
    snapshot_release(snapshot);
}

static void drop_if_outdated(void *catalog, struct hash_link *link)
{
    struct snapshot *snapshot = HASH_ITEM(link, struct snapshot, in_catalog);
    if (snapshot->changes != changes_of(catalog, snapshot->inode))
        drop(catalog, snapshot);
}

void catalog_tidy(struct catalog *catalog)
{
    uint64_t changes = catalog->all_changes;
    if (atomic_exchange(&catalog->tidy_at, changes) == changes)
        return;
    pthread_mutex_lock(&catalog->lock);
    hash_table_each(&catalog->snapshots, drop_if_outdated, catalog);
    pthread_mutex_unlock(&catalog->lock);
}

static struct snapshot *find(const struct catalog *catalog, ino_t backing_dir)
{
    struct hash_link *link = hash_table_find(&catalog->snapshots, backing_dir);
    return link ? HASH_ITEM(link, struct snapshot, in_catalog) : NULL;
}

struct snapshot *catalog_find(struct catalog *catalog, ino_t backing_dir)
{
    pthread_mutex_lock(&catalog->lock);
    struct snapshot *snapshot = find(catalog, backing_dir);
    if (snapshot && snapshot->changes == changes_of(catalog, backing_dir))
        snapshot->references++;
    else
        snapshot = NULL;
    pthread_mutex_unlock(&catalog->lock);
    return snapshot;
}

int catalog_read(struct catalog *catalog, struct backing_dir *backing_dir,
                 const struct stat *directory, struct snapshot **out)
{
    /* Counted before reading, so that a change made meanwhile is never taken as seen. */
    uint32_t changes = changes_of(catalog, directory->st_ino);
    int error = snapshot_read(backing_dir, directory, out);
    if (error < 0 || changes != changes_of(catalog, directory->st_ino))
        return error;
    struct snapshot *snapshot = *out;
    snapshot->changes = changes;
    snapshot->references++;
    pthread_mutex_lock(&catalog->lock);
    struct snapshot *older = find(catalog, snapshot->inode);
    if (older)
        drop(catalog, older);
    hash_table_add(&catalog->snapshots, &snapshot->in_catalog, snapshot->inode);
    pthread_mutex_unlock(&catalog->lock);
    return 0;
}
