/* Creating, renaming and removing in a result directory, as editors do when they save. Each acts
 * on the real path that the name spells (see result.h), so nothing is kept only in the search tree,
 * and none harms a real file that does not show there. */
#ifndef FS_MOUNT_SEARCH_SAVING_H
#define FS_MOUNT_SEARCH_SAVING_H

#include "fs/mount/kernel/mount.h"

void search_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
                   struct fuse_file_info *info);
void search_unlink(fuse_req_t req, fuse_ino_t parent, const char *name);
/* One of the two directories may be a real one. */
void search_rename(fuse_req_t req, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                   const char *new_name, unsigned flags);

#endif
