/* The work on real files that requests about real directories share with saves through a result
 * directory. Only reply_created replies. The changes are synced as the mount's options ask. */
#ifndef FS_MOUNT_REAL_REAL_FILES_H
#define FS_MOUNT_REAL_REAL_FILES_H

#include "fs/mount/kernel/mount.h"

/* Makes an open file the kernel's handle. Closing the handle closes the file. */
void open_handle(struct fuse_file_info *info, struct file *file);
int close_handle(const struct fuse_file_info *info);

/* The mode and owner of a new file of the sender's. */
struct creation creation_for(fuse_req_t req, fuse_ino_t parent, mode_t mode);

/* Makes and opens a file. reply_created hands its handle and its reference to the kernel. */
int create_real_file(fuse_req_t req, struct node *parent, const char *name, mode_t mode,
                     struct fuse_file_info *info, struct fuse_entry_param *entry);
void reply_created(fuse_req_t req, const struct fuse_entry_param *entry,
                   const struct fuse_file_info *info);

int remove_real_name(fuse_req_t req, struct node *parent, const char *name, bool directory);
int rename_real_name(fuse_req_t req, struct node *parent, const char *name, struct node *new_parent,
                     const char *new_name, unsigned flags);

#endif
