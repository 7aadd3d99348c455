/* A directory as the kernel's table of mounts knows it. */
#ifndef FS_MOUNT_MOUNT_POINT_H
#define FS_MOUNT_MOUNT_POINT_H

#include <limits.h>
#include <sys/types.h>

#include "codec/base/bytes.h"

#define MOUNT_SUBTYPE "densefs"
#define FUSE_DEVICE "/dev/fuse"
#define CAUSE_MAX 8192

struct mount_point {
    char path[PATH_MAX]; /* absolute, through no symlink */
    bool mounted;        /* the topmost mount there is a store's; the rest is about that one */
    bool dead;           /* its daemon is gone */
    bool read_only;
    char store[PATH_MAX];
};

/* Works on the mount point of a dead daemon too. */
int mount_point_find(const char *path, struct mount_point *out);

/* Gives the device number of the file system at a path, and sends its daemon no request. */
int mount_point_device(const char *path, dev_t *device);

/* Unmounts, through fusermount3 for an ordinary user. A live mount that is in use is -EBUSY.
 * On failure, `why` gets the cause. */
int mount_point_detach(const struct mount_point *point, char why[CAUSE_MAX]);

#endif
