/* The names that a store keeps for itself, and the escape for users' files that have them. */
#ifndef FS_STORE_DISK_NAMES_H
#define FS_STORE_DISK_NAMES_H

#include <limits.h>
#include <stdbool.h>

/* Every inner name starts with this. In the store's root it is the directory of side files. */
#define INNER_NAME ".densefs"
#define PACK_NAME INNER_NAME "-pack"
/* Starts the name of a file being written among the side files, to be renamed into place. */
#define UNFINISHED_NAME INNER_NAME "-new"

/* In the inner directory. The searcher fills it, and recovery removes it. */
#define SUMMARY_DIRECTORY "summary"

struct name {
    char text[NAME_MAX + 1];
};

/* The stored form of a user's name. Returns 0, -ENAMETOOLONG, or -EINVAL if it is no name. */
int name_to_stored(const char *name, struct name *stored);

/* The user's form of a stored name. Returns false for an inner name, ".", and "..". */
bool name_from_stored(const char *stored, struct name *name);

/* Another one each time. */
struct name name_for_unfinished(void);

#endif
