/* The FUSE operations on real files, by subject, and how they reply. */
#ifndef FS_MOUNT_OPERATIONS_H
#define FS_MOUNT_OPERATIONS_H

#include "fs/mount/mount.h"

/* How long the kernel may trust names and attributes. The writer makes every change itself, but
 * this bounds how far a read-only mount lags. */
static inline double cache_seconds(fuse_req_t req)
{
    return mount_of(req)->store->writable ? 10 : 1;
}

void add_name_operations(struct fuse_lowlevel_ops *operations);
void add_attribute_operations(struct fuse_lowlevel_ops *operations);
void add_file_operations(struct fuse_lowlevel_ops *operations);
void add_directory_operations(struct fuse_lowlevel_ops *operations);

/* Replies with 0 or a negative errno. Damage to the node, which may be NULL, is logged and is EIO.
 */
void reply_error(fuse_req_t req, struct node *node, int error);

/* Replies EROFS, and returns true, if this is a node of the search tree. */
bool refuse_search_node(fuse_req_t req, fuse_ino_t ino);

/* A node's status as the kernel is to have it. */
struct stat shown_status(const struct stat *status);

struct fuse_entry_param entry_of(fuse_req_t req, struct node *node, const struct stat *status);

/* Hands the kernel a reference to the node, or replies with the error. */
void reply_entry(fuse_req_t req, int error, struct node *node, const struct stat *status);

/* A new file of the caller's. */
struct creation creation_for(fuse_req_t req, fuse_ino_t parent, mode_t mode);

/* The work of three operations, for those who reply themselves. The first opens the file, and
 * reply_created hands that and its reference to the kernel. */
int create_real_file(fuse_req_t req, struct node *parent, const char *name, mode_t mode,
                     struct fuse_file_info *info, struct fuse_entry_param *entry);
void reply_created(fuse_req_t req, const struct fuse_entry_param *entry,
                   const struct fuse_file_info *info);
int remove_real_name(fuse_req_t req, struct node *parent, const char *name, bool directory);
int rename_real_name(fuse_req_t req, struct node *parent, const char *name, struct node *new_parent,
                     const char *new_name, unsigned flags);

static inline struct store *store_of(fuse_req_t req)
{
    return mount_of(req)->store;
}

static inline struct node *node_at(fuse_req_t req, fuse_ino_t ino)
{
    return node_of(mount_of(req), ino);
}

static inline struct file *file_of(const struct fuse_file_info *info)
{
    return (struct file *)(uintptr_t)info->fh;
}

#endif
