/* Copies a file's owner, extended attributes, mode and times, into a store or out of one. */
#ifndef FS_BULK_COPY_ATTRIBUTES_H
#define FS_BULK_COPY_ATTRIBUTES_H

#include "fs/bulk/job.h"
#include "fs/store/disk/storage.h"

/* An open file, or if `name` is not NULL, a name in an open directory, which is not followed. */
struct inode_at {
    int fd;
    const char *name;
};

struct attribute_copier {
    struct job *job;
    const struct storage *target; /* `storage` for a store, and &storage_posix for a plain tree */
    struct store *store;          /* if the target is one */
    atomic_bool warned;           /* of extended attributes that could not be kept */
};

/* The target must be writable by its owner. A process that may not give files away keeps them, and
 * then drops their set-id bits. */
int attributes_copy(struct attribute_copier *copier, const char *path, struct inode_at from,
                    struct inode_at to, const struct stat *status);

/* The same from a member of a pack, which has its extended attributes with it. */
int attributes_copy_member(struct attribute_copier *copier, const char *path, struct bytes xattrs,
                           struct inode_at to, const struct stat *status);

#endif
