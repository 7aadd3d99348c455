/* The snapshots that still hold, by their directory's inode. Safe to use from many threads. */
#ifndef FS_STORE_SEARCH_CATALOG_H
#define FS_STORE_SEARCH_CATALOG_H

#include "fs/store/search/snapshot.h"

struct catalog;

int catalog_new(struct catalog **out);
void catalog_free(struct catalog *catalog);

/* These two make a store_watcher. They take no lock, so a writer never waits for a search. */
void catalog_folder_changed(void *catalog, ino_t folder);
void catalog_all_changed(void *catalog);

/* Grows with every change. */
uint64_t catalog_changes(const struct catalog *catalog);

/* Frees the snapshots that no longer hold. */
void catalog_tidy(struct catalog *catalog);

/* Gives a reference to the directory's snapshot, or NULL. */
struct snapshot *catalog_find(struct catalog *catalog, ino_t folder);

/* As snapshot_read, and keeps the snapshot until the directory changes. */
int catalog_read(struct catalog *catalog, struct folder *folder, const struct stat *directory,
                 struct snapshot **out);

#endif
