/* The kernel clears set-id bits for most changes. These are the ones that it leaves to the daemon.
 * Uid 0 keeps the bits; capabilities are not consulted. */
#ifndef FS_MOUNT_REAL_SET_ID_H
#define FS_MOUNT_REAL_SET_ID_H

#include "fs/mount/kernel/mount.h"

/* For a truncation that comes with an open. */
int set_id_clear_for_truncation(fuse_req_t req, struct node *node);

/* Adds to a setattr request the loss of a set-group-id bit that the kernel has overlooked. */
int set_id_amend_change(fuse_req_t req, struct node *node, struct stat *wanted, int *which);

/* Sets an access ACL, which costs a caller from outside the file's group its set-group-id bit. */
int set_id_set_acl(fuse_req_t req, struct node *node, struct bytes acl, int flags);

#endif
