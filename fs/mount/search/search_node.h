/* The nodes of the search tree: each is a real directory and a path below its search directory.
 * They are shared by counting, and immutable. Safe to use from many threads. */
#ifndef FS_MOUNT_SEARCH_SEARCH_NODE_H
#define FS_MOUNT_SEARCH_SEARCH_NODE_H

#include "fs/mount/search/search_request.h"

/* One state of +lines, as one viewer sees it. The kernel shares a node's size and pages among all
 * its users, so each state is a node of its own, as if a new file had replaced the old. */
struct lines_state {
    struct viewer viewer;
    uint64_t version; /* the searcher's */
    uint64_t size;
    int64_t error; /* for the kernel; follows the text */
};

struct search_node {
    struct node *directory;
    struct search_node *parent; /* NULL for the search directory itself */
    const char *path;           /* "" for that */
    enum path_kind kind;
    const char *file;         /* of a result: its path below the searched directory */
    struct lines_state lines; /* of +lines */

    /* Set when the node is made. */
    ino_t number;
    struct timespec time;
    uint64_t references;
};

static inline struct search_node *search_node_of(fuse_ino_t ino)
{
    assert(is_search_node(ino));
    return (struct search_node *)(uintptr_t)(ino - 1);
}

static inline fuse_ino_t search_node_ino(const struct search_node *node)
{
    return (uintptr_t)node + 1;
}

/* Gives a reference to the node that equals `like`, which is made if need be, or NULL if memory
 * ran out. The second takes the directory, parent and path from its other arguments. */
struct search_node *search_node_get(struct mount *mount, const struct search_node *like);
struct search_node *search_node_get_child(struct mount *mount, struct search_node *parent,
                                          const char *name, struct search_node like);
struct search_node *search_node_hold(struct search_node *node);
/* Takes NULL. */
void search_node_release(struct mount *mount, struct search_node *node, uint64_t references);
/* For the end of the mount, when the kernel will give back no more references. */
void search_nodes_free(struct mount *mount);

/* The last part of its path. */
const char *search_node_name(const struct search_node *node);

/* For `version` below, if the node is no result, or shows only because it is claimed. */
#define NO_VERSION UINT64_MAX

/* The node's status, and for how long the kernel may keep that and its name. A result was found to
 * match at `version`. */
struct fuse_entry_param search_node_entry(struct mount *mount, const struct search_node *node,
                                          uint64_t version);

/* Call after each change of the user's to the store, which is what the directories' times show. */
void search_nodes_touch(struct mount *mount);

/* An inode number for an entry of a listing, which needs no node. */
ino_t search_node_child_number(ino_t parent, struct bytes name);

/* Replies to a lookup, and hands the kernel the caller's reference. NULL gives ENOMEM. */
void search_node_reply(fuse_req_t req, struct search_node *node, uint64_t version);

#endif
