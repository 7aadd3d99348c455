/* Reading the directories of the search tree. A search runs when a handle is read from its start,
 * and the handle keeps the hits. */
#ifndef FS_MOUNT_SEARCH_SEARCH_LISTING_H
#define FS_MOUNT_SEARCH_SEARCH_LISTING_H

#include "fs/mount/kernel/mount.h"

void search_opendir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info);
void search_readdir(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *info);
void search_readdirplus(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                        struct fuse_file_info *info);
void search_releasedir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info);

#endif
