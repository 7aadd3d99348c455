/* Keeps each directory's snapshot, by path, until the directory changes. A change only increments a
 * counter; the next search finds no current snapshot, and reads that one directory again.
 *
 * It learns of changes in three ways: from the store, of this process's own; from the kernel
 * (watch.h), of anybody's; and where there is no watch, by letting what it knows lapse after
 * FOLLOW_MS. Safe to use from many threads. */
#ifndef FS_SEARCHER_SOURCE_CATALOG_H
#define FS_SEARCHER_SOURCE_CATALOG_H

#include "fs/searcher/source/snapshot.h"

struct catalog;

/* Watches pay only if there will be more than one search. */
int catalog_new(struct store *store, bool watches, struct catalog **out);
void catalog_free(struct catalog *catalog);

/* These two are for a store_observer. They take no lock, so a writer never waits for a search. */
void catalog_directory_changed(void *catalog, const char *path);
void catalog_all_changed(void *catalog);

/* Takes in what the kernel has to tell, and what has lapsed. */
void catalog_follow(struct catalog *catalog);

/* Grows with every change that has been taken in. */
uint64_t catalog_changes(const struct catalog *catalog);

/* For an answer that rests on more than snapshots. After the first, catalog_changes grows when the
 * directory at this path changes or moves; after the second, within FOLLOW_MS in any case. */
void catalog_watch(struct catalog *catalog, const char *path);
void catalog_lapse_soon(struct catalog *catalog);

/* Frees the snapshots that no longer hold. */
void catalog_tidy(struct catalog *catalog);

/* Gives a reference to the directory's snapshot, or NULL. Nothing tells a directory that one above
 * it has moved, so the mark of its entry must show that the path still leads to it. */
struct snapshot *catalog_find(struct catalog *catalog, const char *path, uint32_t mark);

/* As snapshot_read, and keeps the snapshot until the directory changes. */
int catalog_read(struct catalog *catalog, const char *path, struct backing_dir *backing_dir,
                 const struct stat *directory, struct snapshot **out);

#endif
