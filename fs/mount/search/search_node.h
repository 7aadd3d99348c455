/* The nodes of the search tree: each is a real directory and a path below its search directory. */
#ifndef FS_MOUNT_SEARCH_SEARCH_NODE_H
#define FS_MOUNT_SEARCH_SEARCH_NODE_H

#include "fs/mount/search/search_tree.h"
#include "search/path.h"

/* All but whether a result exists follows from a node's path, so the kernel may keep it. */
#define SEARCH_KEPT_SECONDS 60.0

struct search_node {
    struct node *directory;
    char *path;   /* "" for the search directory itself */
    char *target; /* of a result */
    enum path_kind kind;
    uint64_t references; /* the kernel's */
};

static inline struct search_node *search_node_of(fuse_ino_t ino)
{
    return (struct search_node *)(uintptr_t)(ino - 1);
}

/* Replies to a lookup with the node that is like this one, which is made if need be. */
void search_node_reply(fuse_req_t req, const struct search_node *like);

void search_node_stat(const struct search_node *node, struct stat *status);

/* An inode number for an entry of a listing, which needs no node. */
ino_t search_node_child_number(ino_t parent, struct bytes name);

/* The operations, from search_listing.c and search_lines.c. */
void search_opendir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info);
void search_readdir(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *info);
void search_readdirplus(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                        struct fuse_file_info *info);
void search_releasedir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info);
void search_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info);
void search_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                 struct fuse_file_info *info);
void search_release(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info);

#endif
