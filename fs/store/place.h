/* Where a node is: an open backing directory and a name in it. Directories are opened one name at
 * a time and no symlink is followed, so nothing leads out of the store. For fs/store alone. */
#ifndef FS_STORE_PLACE_H
#define FS_STORE_PLACE_H

#include "fs/store/node_table.h"

struct place {
    struct folder folder; /* its descriptor is O_PATH, but for the root's */
    struct name name;     /* as stored; "." for the root */
    struct handle *handle;
};

/* A place is only good while the names lock is held. */
void names_lock(struct store *store, bool exclusive);
void names_unlock(struct store *store);

/* The place of a user's name in a directory, whether or not there is such an entry. */
int place_in(struct store *store, struct node *parent, const char *name, struct place *out);

/* The place of a node, and the status of the backing file there. Returns -ESTALE if it has no name
 * left, or if another process has moved it. */
int place_of(struct store *store, struct node *node, struct place *out, struct stat *status);

/* Whether a place is this stored name in this directory. */
static inline bool place_is(const struct place *place, const struct node *parent,
                            const char *stored)
{
    return place->handle->node == parent && strcmp(place->name.text, stored) == 0;
}

void place_release(struct place *place);

/* As place_of and place_release, with the names lock taken shared for as long. */
int place_enter(struct store *store, struct node *node, struct place *out, struct stat *status);
void place_leave(struct place *place);

#endif
