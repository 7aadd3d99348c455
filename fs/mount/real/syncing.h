/* The options sync and dirsync. The kernel follows each write on a sync mount with an fsync, and
 * leaves every other change to the daemon. */
#ifndef FS_MOUNT_REAL_SYNCING_H
#define FS_MOUNT_REAL_SYNCING_H

#include "fs/mount/kernel/mount.h"

/* Makes a node durable, whatever the options. */
int sync_node(struct store *store, struct node *node);

/* These follow a change, and sync it if the options ask for that. */
int sync_after_change(fuse_req_t req, struct node *node);
int sync_after_naming(fuse_req_t req, struct node *directory);
int sync_after_creation(fuse_req_t req, struct node *directory, struct node *made);

#endif
