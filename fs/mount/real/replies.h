/* How errors and the store's nodes are put to the kernel. A request is gone once it has its reply.
 */
#ifndef FS_MOUNT_REAL_REPLIES_H
#define FS_MOUNT_REAL_REPLIES_H

#include "fs/mount/kernel/mount.h"

/* How long the kernel may trust names and attributes, and so how late it sees what another program
 * changes in the store. A read-only mount lives by those changes. */
static inline double cache_seconds(fuse_req_t req)
{
    return mount_of(req)->store->writable ? 2 : 1;
}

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

#endif
