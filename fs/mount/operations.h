/* The handlers of FUSE requests, by subject. Each passes a request about a search node on to
 * search/, and one about a directory's ioctl to control/. It answers the rest from the store, with
 * the help of real/. */
#ifndef FS_MOUNT_OPERATIONS_H
#define FS_MOUNT_OPERATIONS_H

#include "fs/mount/kernel/mount.h"

/* The session needs the default_permissions option, and the process a umask of 0. */
struct fuse_lowlevel_ops mount_operations(void);

void add_name_operations(struct fuse_lowlevel_ops *operations);
void add_attribute_operations(struct fuse_lowlevel_ops *operations);
void add_file_operations(struct fuse_lowlevel_ops *operations);
void add_directory_operations(struct fuse_lowlevel_ops *operations);

#endif
