/* Where a node is: an open backing directory and a name in it. Directories are opened one name at
 * a time and no symlink is followed, so nothing leads out of the store. For fs/store alone. */
#ifndef FS_STORE_WRITE_LOCATION_H
#define FS_STORE_WRITE_LOCATION_H

#include "fs/store/write/node_table.h"

struct location {
    struct backing_dir backing_dir; /* its descriptor is O_PATH, but for the root's */
    struct name name;               /* as stored; "." for the root */
    struct cached_dir *cached_dir;
};

/* A place is only good while the names lock is held. */
void names_lock(struct store *store, bool exclusive);
void names_unlock(struct store *store);

/* The place of a user's name in a directory, whether or not there is such an entry. */
int location_in(struct store *store, struct node *parent, const char *name, struct location *out);

/* The place of a node, and the status of the backing file there. Returns -ESTALE if it has no name
 * left, or if another process has moved it. */
int location_of(struct store *store, struct node *node, struct location *out, struct stat *status);

/* Whether a place is this stored name in this directory. */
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
