/* The versions of a name that a directory still has, whether or not they show. An edit or a removal
 * leaves a member in its pack until upkeep replaces that, and a backup that is made without
 * deleting keeps such packs for good. They can be read by whoever can read the pack. */
#ifndef FS_STORE_READ_HISTORY_H
#define FS_STORE_READ_HISTORY_H

#include "fs/store/read/stored_file.h"

struct kept_version {
    enum standing standing;
    int error; /* it is a backing file that cannot be read, and these are that file's: */
    uint64_t size;
    struct timespec mtime;
    struct version version;
    const struct set_pack *pack; /* these two are NULL for the backing file */
    const struct member *member;
};

/* Appends a struct kept_version for each: the one that holds the name first, and then from the
 * latest. They point into backing_dir->packs. */
int history_list(struct backing_dir *backing_dir, const char *stored, struct sink *out);

/* Returns as stored_file_open does, and -ESTALE if that version is no longer there. */
int history_open(const struct backing_dir *backing_dir, const char *stored,
                 const struct kept_version *version, struct stored_file *out);

#endif
