/* Where a node is on disk just now. Directories are opened one name at a time and no symlink is
 * followed, so nothing leads out of the store. For fs/store alone.
 *
 * The ways to refer to a directory, from the most lasting:
 *
 *   struct node         which directory it is. Survives renames, and holds no descriptor
 *   struct cached_dir   a node's descriptor and packs, kept for reuse by all threads
 *   struct backing_dir  a descriptor and packs in the hands of one thread
 *   struct location     a backing_dir borrowed from a cached_dir, and one name in it */
#ifndef FS_STORE_WRITE_LOCATION_H
#define FS_STORE_WRITE_LOCATION_H

#include "fs/store/write/node_table.h"

struct location {
    struct backing_dir backing_dir; /* its descriptor is O_PATH, but for the root's */
    struct name name;               /* as stored; "." for the directory itself */
    struct node *directory;         /* holds a reference */
    struct cached_dir *cached_dir;
};

/* A location is only good while the names lock is held: shared to use or make a name, and exclusive
 * to move or remove one, or to add a pack or a tombstone. */
void names_lock(struct store *store, bool exclusive);
void names_unlock(struct store *store);

/* The location of a user's name in a directory, whether or not there is such an entry; or with a
 * NULL name, of the directory itself. */
int location_in(struct store *store, struct node *parent, const char *name, struct location *out);

/* The location of a node's latest name, whatever is there now. Returns -ESTALE if it has none. */
int location_of_name(struct store *store, struct node *node, struct location *out);

/* The same, and what is there. Returns -ESTALE also if another process has moved or replaced it. */
int location_of(struct store *store, struct node *node, struct location *out,
                struct dir_entry *entry);

/* Whether a location is this stored name in this directory. */
static inline bool location_is(const struct location *location, const struct node *parent,
                               const char *stored)
{
    return location->directory == parent && strcmp(location->name.text, stored) == 0;
}

void location_release(struct location *location);

/* As location_of and location_release, with the names lock taken shared for as long. With a NULL
 * entry, as location_of_name. */
int location_enter(struct store *store, struct node *node, struct location *out,
                   struct dir_entry *entry);
void location_leave(struct location *location);

/* Makes the names of its directory durable. */
int location_sync(const struct location *location);

/* Sets an identity's directory and name to those of a name that begins here. */
int location_place(const struct location *location, struct identity *identity);

/* A change to a directory's backing entries that is none to its user, such as packing a file. In
 * between, its owner may write to it whatever its mode; afterwards it shows the times that it had.
 * Needs the names lock, exclusive. */
struct unseen_change {
    struct stat before;
    bool lent;
};

int unseen_change_begin(const struct location *location, struct unseen_change *change);
void unseen_change_end(const struct location *location, const struct unseen_change *change);

#endif
