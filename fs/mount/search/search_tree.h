/* The virtual directories under `.search`. A process has one such tree.
 *
 *   search_tree.c     lookups, attributes and link targets
 *   search_node.c     the nodes that the kernel holds, and their status
 *   search_request.c  turns a node's path and a request's sender into a search
 *   search_listing.c  reads a directory, which runs the search
 *   lines.c           the text files +lines and +help
 *   result.c          what a name in a result directory is to a process, going by these two:
 *   hits.c              whether a file matches now
 *   claims.c            which processes have opened or made which names
 *   saving.c          creating, renaming and removing, which pass on to real directories */
#ifndef FS_MOUNT_SEARCH_SEARCH_TREE_H
#define FS_MOUNT_SEARCH_SEARCH_TREE_H

#include "fs/mount/kernel/mount.h"

/* Call the first once the mount has its session, and the second once nothing answers requests any
 * more. Stopping a tree that never started does no harm. */
void search_tree_start(struct mount *mount);
void search_tree_stop(struct mount *mount);

/* Answers the lookup of the search directory itself, in a real directory. */
void search_tree_enter(fuse_req_t req, struct node *directory);

/* Drops references to a search node, and sends no reply. */
void search_tree_forget(struct mount *mount, fuse_ino_t ino, uint64_t references);

/* Requests about search nodes are passed on to these: lookup, getattr, readlink, create, unlink,
 * rename (with either end in the tree), opendir, readdir, readdirplus, releasedir, open, read and
 * release. The handlers in fs/mount answer the rest themselves, mostly with EROFS. */
extern const struct fuse_lowlevel_ops search_tree_operations;

#endif
