/* Where a node is on disk just now. Directories are opened one name at a time and no symlink is
 * followed, so nothing leads out of the store. For fs/store alone.
 *
 * The ways to refer to a directory, from the most lasting:
 *
 *   struct node         which directory it is. Survives renames, and holds no descriptor
 *   struct cached_dir   a node's descriptor and pack index, kept for reuse by all threads
 *   struct backing_dir  a descriptor and pack index in the hands of one thread
 *   struct location     a backing_dir borrowed from a cached_dir, and one name in it */
#ifndef FS_STORE_WRITE_LOCATION_H
#define FS_STORE_WRITE_LOCATION_H

#include "fs/store/write/node_table.h"

struct location {
    struct backing_dir backing_dir; /* its descriptor is O_PATH, but for the root's */
    struct name name;               /* as stored; "." for the root */
    struct cached_dir *cached_dir;
};

/* A location is only good while the names lock is held: shared to use or make a name, and exclusive
 * to move or remove one. */
void names_lock(struct store *store, bool exclusive);
void names_unlock(struct store *store);

/* The location of a user's name in a directory, whether or not there is such an entry. */
int location_in(struct store *store, struct node *parent, const char *name, struct location *out);

/* The location of a node, and the status of the backing file there. Returns -ESTALE if it has no
 * name left, or if another process has moved it. */
int location_of(struct store *store, struct node *node, struct location *out, struct stat *status);

/* Whether a location is this stored name in this directory. */
static inline bool location_is(const struct location *location, const struct node *parent,
                               const char *stored)
{
    return location->cached_dir->node == parent && strcmp(location->name.text, stored) == 0;
}

void location_release(struct location *location);

/* As location_of and location_release, with the names lock taken shared for as long. */
int location_enter(struct store *store, struct node *node, struct location *out,
                   struct stat *status);
void location_leave(struct location *location);

#endif
