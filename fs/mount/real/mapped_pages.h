/* What a program stores through a shared mapping stays in the kernel's pages, unknown to the
 * daemon, until the kernel writes them back. It does so before a close or a sync, but not before it
 * asks where the holes are, or sets a time. The first answer would then hide data, and the time
 * would be overwritten by the late write. */
#ifndef FS_MOUNT_REAL_MAPPED_PAGES_H
#define FS_MOUNT_REAL_MAPPED_PAGES_H

#include "fs/mount/kernel/mount.h"

/* Counts a handle that is opened (1) or released (-1). */
void mapped_pages_count_handle(const struct fuse_file_info *info, int change);

/* Whether the node has a handle through which it could be mapped for writing. */
bool mapped_pages_are_possible(struct node *node);

/* Has the kernel write back the node's pages from an offset on, and then calls `answer`, perhaps on
 * another thread, with a copy of the arguments. If that fails, replies with the error instead.
 *
 * The kernel holds such writes back during a change of size, so that request must not come here. */
void mapped_pages_write_back(fuse_req_t req, fuse_ino_t ino, off_t from,
                             void (*answer)(fuse_req_t req, const void *arguments),
                             struct bytes arguments);

#endif
