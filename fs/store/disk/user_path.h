/* Paths as the user spells them, relative to the root of a store or of a plain tree. "" is the root
 * itself. No symlink is ever followed, so no path leads out of the tree. */
#ifndef FS_STORE_DISK_USER_PATH_H
#define FS_STORE_DISK_USER_PATH_H

#include "fs/store/disk/names.h"

/* Returns the two with a slash between, unless one is empty; or NULL. The caller frees it. */
char *path_join(const char *directory, const char *name);

/* Takes the next name off a path, passing over ".". Returns 1, 0 at the end, or -ENAMETOOLONG. */
int path_take_name(const char **path, struct name *name);

/* Opens a directory for listing, and returns its descriptor. In a store, each name takes its stored
 * form. Unless `last` is NULL, stops before the path's last name and gives that in `last`; a path
 * with no name is then -EISDIR. */
int path_open_directory(int root, bool in_store, const char *path, struct name *last);

/* Tries to open for reading, in one system call, a directory, or unless `stored` is empty that
 * entry of it. Returns -1 on any failure, after which going name by name may still work. */
int path_open_at_once(int root, const char *directory, const char *stored, int flags);

#endif
