/* Visits the entries of directories, in order of names, following no symlink. `walk` takes a
 * whole subtree, depth first. walk_entries takes one directory, for callers that choose their
 * own order. */
#ifndef FS_STORE_DISK_WALK_H
#define FS_STORE_DISK_WALK_H

#include "fs/store/disk/view.h"

struct walk_entry {
    struct backing_dir *backing_dir; /* the one that holds it; for `enter` and `leave`, itself */
    const char *stored;              /* its name in that directory; "." for `enter` and `leave` */
    const char *path;                /* the user's path below the store's root */
    struct stat status;              /* of the backing entry, or the user's view of a member */
    /* Of a member, and otherwise NULL. They last as long as the callback. */
    const struct set_pack *pack;
    const struct member *member;
};

/* Any callback may be NULL. A nonzero result ends the walk, which returns it. */
struct walker {
    void *context;
    int (*enter)(void *context, const struct walk_entry *directory);
    int (*visit)(void *context, const struct walk_entry *entry); /* all but directories */
    int (*leave)(void *context, const struct walk_entry *directory);
    /* Something could not be opened or listed. Without this, the walk ends with the error. An
     * entry that has vanished meanwhile is passed over. A pack that cannot be read comes here too,
     * under its own path, before the directory's entries. */
    int (*fail)(void *context, const char *path, int error);
};

/* Keeps a bounded number of directories open, however deep the tree. */
int walk(struct store *store, const char *path, const struct walker *walker);

/* Visits entries that view_list gave of an open directory, whose path is `path`. Subdirectories go
 * to `visit` like the rest, and are not entered. If backing_dir->store is NULL, it is a plain
 * directory, whose names are taken as they are. */
int walk_entries(struct backing_dir *backing_dir, const char *path,
                 const struct listing_entry *entries, size_t count, const struct walker *walker);

#endif
