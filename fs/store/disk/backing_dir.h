/* A directory of the store as it is on disk, open for reading: a descriptor, and its packs once
 * they have been needed. It is a plain value for one thread at a time, takes no lock and knows
 * nothing of nodes. view.h says what is in it. Searches and walks use it as it is; write/location.h
 * builds on it. */
#ifndef FS_STORE_DISK_BACKING_DIR_H
#define FS_STORE_DISK_BACKING_DIR_H

#include "fs/store/disk/pack_set.h"

/* How long what another process has changed may go unseen. */
#define FOLLOW_MS 1000

struct backing_dir {
    struct store *store;    /* NULL for a directory of a plain tree, which has no packs */
    int fd;                 /* may be O_PATH */
    struct pack_set *packs; /* NULL until needed. An older one of this directory saves reading */
};

/* Opens a directory by the user's path below the root ("" is the root), following no symlink. */
int backing_dir_open(struct store *store, const char *path, struct backing_dir *out);

/* Opens the directory that holds a user's path, and gives the stored name of its last part. With
 * `stored` NULL, this is backing_dir_open. */
int backing_dir_open_parent(struct store *store, const char *path, struct backing_dir *out,
                            struct name *stored);

void backing_dir_close(struct backing_dir *backing_dir);

/* Makes backing_dir->packs no older than FOLLOW_MS, or if `now` no older than this call. Whatever
 * pointed into the set before is then void. */
int backing_dir_load_packs(struct backing_dir *backing_dir, bool now);

/* The same with `now`, and gives all the backing entries that the set was made from. Free the
 * listing also after a failure. */
int backing_dir_read(struct backing_dir *backing_dir, struct listing *out);

#endif
