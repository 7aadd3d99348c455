/* Keeps each directory's snapshot, by path, until the directory changes. A writer only
 * increments a counter; the next search finds no current snapshot, and reads that one directory
 * again. Safe to use from many threads. */
#ifndef FS_SEARCHER_SOURCE_CATALOG_H
#define FS_SEARCHER_SOURCE_CATALOG_H

#include "fs/searcher/source/snapshot.h"

struct catalog;

int catalog_new(struct store *store, struct catalog **out);
void catalog_free(struct catalog *catalog);

/* These two are for a store_observer. They take no lock, so a writer never waits for a search. */
void catalog_directory_changed(void *catalog, const char *path);
void catalog_all_changed(void *catalog);

/* Grows with every change. */
uint64_t catalog_changes(const struct catalog *catalog);

/* Frees the snapshots that no longer hold. */
void catalog_tidy(struct catalog *catalog);

/* Gives a reference to the directory's snapshot, or NULL. */
struct snapshot *catalog_find(struct catalog *catalog, const char *path);

/* As snapshot_read, and keeps the snapshot until the directory changes. */
int catalog_read(struct catalog *catalog, const char *path, struct backing_dir *backing_dir,
                 const struct stat *directory, struct snapshot **out);

#endif
