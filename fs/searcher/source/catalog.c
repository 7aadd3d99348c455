#include "fs/searcher/source/catalog.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "codec/base/clock.h"
#include "fs/searcher/source/watch.h"
#include "fs/store/disk/replica.h"
#include "fs/store/disk/storage.h"

/* Directories share these counters by hash, so a change also drops a few unchanged snapshots. */
#define COUNTER_BITS 14

struct catalog {
    struct store *store;
    bool keeps_status; /* the store's file system keeps inode numbers and ctimes */
    struct watcher *watcher;

    atomic_uint changes[1 << COUNTER_BITS];
    atomic_uint changes_to_all;
    atomic_uint lapses;
    atomic_ullong lapse_at;    /* 0 while all that is known is watched */
    atomic_ullong all_changes; /* counted after the others */
    atomic_ullong tidy_at;

    pthread_mutex_t lock;
    struct hash_table snapshots; /* by the hash of the path */
};

static uint64_t key_of(const char *path)
{
    return checksum(bytes_of_string(path));
}

static uint32_t changes_of(struct catalog *catalog, uint64_t key)
{
    return catalog->changes[hash_to_bits(key, COUNTER_BITS)] + catalog->changes_to_all;
}

static bool is_current(struct catalog *catalog, const struct snapshot *snapshot, uint64_t key)
{
    return snapshot->changes == changes_of(catalog, key) + (snapshot->lapses ? catalog->lapses : 0);
}

static void count_change(void *catalog, uint64_t key)
{
    struct catalog *changed = catalog;
    changed->changes[hash_to_bits(key, COUNTER_BITS)]++;
    changed->all_changes++;
}

void catalog_directory_changed(void *catalog, const char *path)
{
    count_change(catalog, key_of(path));
}

void catalog_all_changed(void *catalog)
{
    struct catalog *changed = catalog;
    changed->changes_to_all++;
    changed->all_changes++;
}

void catalog_lapse_soon(struct catalog *catalog)
{
    unsigned long long none = 0;
    atomic_compare_exchange_strong(&catalog->lapse_at, &none, now_ms() + FOLLOW_MS);
}

void catalog_follow(struct catalog *catalog)
{
    watcher_drain(catalog->watcher);
    pthread_mutex_lock(&catalog->lock);
    if (catalog->lapse_at != 0 && now_ms() >= catalog->lapse_at) {
        catalog->lapse_at = 0;
        catalog->lapses++;
        catalog->all_changes++;
    }
    pthread_mutex_unlock(&catalog->lock);
}

static bool watch(struct catalog *catalog, int dir, const struct stat *status, uint64_t key)
{
    bool remote = status->st_dev == catalog->store->inner.st_dev ? catalog->store->remote
                                                                 : storage_is_remote(dir);
    return !remote && watcher_add(catalog->watcher, dir, key);
}

void catalog_watch(struct catalog *catalog, const char *path)
{
    struct backing_dir backing_dir = {.fd = -1};
    struct stat status;
    if (!catalog->watcher || backing_dir_open(catalog->store, path, &backing_dir) < 0 ||
        fstat(backing_dir.fd, &status) < 0 ||
        !watch(catalog, backing_dir.fd, &status, key_of(path)))
        catalog_lapse_soon(catalog);
    backing_dir_close(&backing_dir);
}

uint64_t catalog_changes(const struct catalog *catalog)
{
    return catalog->all_changes;
}

int catalog_new(struct store *store, bool watches, struct catalog **out)
{
    struct catalog *catalog = calloc(1, sizeof *catalog);
    if (!catalog || hash_table_init(&catalog->snapshots) != 0) {
        free(catalog);
        return -ENOMEM;
    }
    catalog->store = store;
    catalog->keeps_status = store_keeps_inode_numbers(store);
    if (watches && !store->remote)
        catalog->watcher =
            watcher_new(&(struct watch_listener){catalog, count_change, catalog_all_changed});
    pthread_mutex_init(&catalog->lock, NULL);
    *out = catalog;
    return 0;
}

void catalog_free(struct catalog *catalog)
{
    if (!catalog)
        return;
    watcher_free(catalog->watcher);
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
    if (!is_current(catalog, snapshot, link->key))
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

static struct snapshot *find(const struct catalog *catalog, const char *path, uint64_t key)
{
    struct hash_link *link = hash_table_find(&catalog->snapshots, key);
    for (; link; link = hash_table_find_next(link)) {
        struct snapshot *snapshot = HASH_ITEM(link, struct snapshot, in_catalog);
        if (strcmp(snapshot->path, path) == 0)
            return snapshot;
    }
    return NULL;
}

struct snapshot *catalog_find(struct catalog *catalog, const char *path, uint32_t mark)
{
    uint64_t key = key_of(path);
    pthread_mutex_lock(&catalog->lock);
    struct snapshot *snapshot = find(catalog, path, key);
    if (snapshot && snapshot->mark == mark && is_current(catalog, snapshot, key))
        snapshot->references++;
    else
        snapshot = NULL;
    pthread_mutex_unlock(&catalog->lock);
    return snapshot;
}

int catalog_read(struct catalog *catalog, const char *path, struct backing_dir *backing_dir,
                 const struct stat *directory, struct snapshot **out)
{
    /* Counted before reading, so that a change made meanwhile is never taken as seen. */
    uint64_t key = key_of(path);
    uint32_t changes = changes_of(catalog, key), lapses = catalog->lapses;
    bool watched = watch(catalog, backing_dir->fd, directory, key);
    if (!watched)
        catalog_lapse_soon(catalog);
    bool by_status = catalog->keeps_status && directory->st_dev == catalog->store->inner.st_dev;
    int error = snapshot_read(backing_dir, by_status, out);
    if (error < 0)
        return error;
    struct snapshot *snapshot = *out;
    snapshot->mark = mark_of(directory);
    snapshot->lapses |= !watched;
    snapshot->changes = changes + (snapshot->lapses ? lapses : 0);
    if (snapshot->lapses)
        catalog_lapse_soon(catalog);
    if (!is_current(catalog, snapshot, key) || !(snapshot->path = strdup(path)))
        return 0;
    snapshot->references++;
    pthread_mutex_lock(&catalog->lock);
    struct snapshot *older = find(catalog, path, key);
    if (older)
        drop(catalog, older);
    hash_table_add(&catalog->snapshots, &snapshot->in_catalog, key);
    pthread_mutex_unlock(&catalog->lock);
    return 0;
}
