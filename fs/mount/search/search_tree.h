/* The virtual directories under `.search`. */
#ifndef FS_MOUNT_SEARCH_SEARCH_TREE_H
#define FS_MOUNT_SEARCH_SEARCH_TREE_H

#include "fs/mount/mount.h"

int search_tree_new(struct mount *mount, struct search_tree **out);

/* Also ends the control jobs. Call it after the session's loop and before destroying the session.
 */
void search_tree_free(struct search_tree *tree);

/* Answers the lookup of the search directory itself, in a real directory. */
void search_tree_enter(fuse_req_t req, struct node *directory);

/* Drops references to a search node, and sends no reply. */
void search_tree_forget(struct mount *mount, fuse_ino_t ino, uint64_t references);

/* Requests about search nodes are passed on to these: lookup, getattr, readlink, opendir, readdir,
 * readdirplus, releasedir, open, read and release. The rest are answered for the tree. */
extern const struct fuse_lowlevel_ops search_tree_operations;

#endif
