/* Inner names are those that a store keeps for itself. A user's name that starts like one is
 * escaped, so each name has a user's form and a stored form; nearly always they are the same. */
#ifndef FS_STORE_DISK_NAMES_H
#define FS_STORE_DISK_NAMES_H

#include <limits.h>
#include <stdbool.h>

/* Every inner name starts with this. In the store's root it names the inner directory. */
#define INNER_NAME ".densefs"
/* Starts the name of a file being written in the inner directory, to be renamed into place. */
#define UNFINISHED_NAME INNER_NAME "-new"

/* In the inner directory. */
#define FORMAT_NAME "format"

/* Likewise, format 1's. Now each replica has one: see summary_name. */
#define SUMMARY_DIRECTORY "summary"

struct name {
    char text[NAME_MAX + 1];
};

/* The stored form of a user's name. Returns 0, -ENAMETOOLONG, or -EINVAL if it is no name. */
int name_to_stored(const char *name, struct name *stored);

/* The user's form of a stored name. Returns false for an inner name, ".", and "..". */
bool name_from_stored(const char *stored, struct name *name);

/* Whether NFS or a FUSE file system would give this name to a file that is removed while open. */
bool name_is_for_removed(const char *stored);

/* Whether a path leads to, or through, something that a sync, backup or desktop tool keeps in any
 * folder for itself. If such a file is foreign (-EMEDIUMTYPE), that is no fault. */
bool path_is_sync_tools(const char *path);

/* A name that starts with UNFINISHED_NAME, and that this process has not given before. */
struct name name_for_unfinished(void);

#endif
