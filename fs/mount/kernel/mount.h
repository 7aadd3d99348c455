/* What the FUSE operations of one mount share. It is the session's user data, so any request leads
 * to it, and from there to the node or open file that the request names. */
#ifndef FS_MOUNT_KERNEL_MOUNT_H
#define FS_MOUNT_KERNEL_MOUNT_H

#include <assert.h>
#include <fuse_lowlevel.h>

#include "fs/bulk/optimize/upkeep.h"
#include "fs/searcher/searcher.h"
#include "fs/store/write/node.h"

#define SEARCH_NAME_DEFAULT ".search"

struct mount {
    struct store *store;
    struct searcher *searcher;
    struct upkeep *upkeep; /* NULL on a read-only mount */
    struct fuse_session *session;
    const char *search_name;
    bool allow_other;
    bool syncs_names, syncs_changes;
    void (*before_stale_reply)(fuse_req_t req); /* the search tree's; may be NULL */
};

static inline struct mount *mount_of(fuse_req_t req)
{
    return fuse_req_userdata(req);
}

/* A real file's FUSE number is the address of its node. Those of the search tree are odd. */
static inline bool is_search_node(fuse_ino_t ino)
{
    return ino != FUSE_ROOT_ID && ino % 2 == 1;
}

static inline struct node *node_of(const struct mount *mount, fuse_ino_t ino)
{
    assert(!is_search_node(ino));
    return ino == FUSE_ROOT_ID ? node_root(mount->store) : (struct node *)(uintptr_t)ino;
}

static inline fuse_ino_t ino_of(const struct mount *mount, const struct node *node)
{
    return node == node_root(mount->store) ? FUSE_ROOT_ID : (uintptr_t)node;
}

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
