#include "fs/mount/real/replies.h"

#include <errno.h>

#include "codec/block.h"
#include "fs/mount/kernel/stale_names.h"

void reply_error(fuse_req_t req, struct node *node, int error)
{
    bool unreadable = is_unreadable(error) || error == -ENODEV;
    if (node && unreadable) {
        struct sink path = {0};
        bool named = node_path(store_of(req), node, &path) == 0;
        store_log(store_of(req), "%s: %s", named ? (const char *)path.data : "a deleted file",
                  describe(error));
        sink_free(&path);
    }
    if (error == -ESTALE && mount_of(req)->before_stale_reply)
        mount_of(req)->before_stale_reply(req);
    fuse_reply_err(req, unreadable ? EIO : -error);
}

bool refuse_search_node(fuse_req_t req, fuse_ino_t ino)
{
    if (is_search_node(ino))
        fuse_reply_err(req, EROFS);
    return is_search_node(ino);
}

/* Programs take st_blksize for the unit of holes, and for the best size of a write. */
struct stat shown_status(const struct stat *status)
{
    struct stat shown = *status;
    if (S_ISREG(shown.st_mode))
        shown.st_blksize = BLOCK_TEXT_SIZE;
    return shown;
}

struct fuse_entry_param entry_of(fuse_req_t req, struct node *node, const struct stat *status)
{
    stale_names_await((uintptr_t)node);
    return (struct fuse_entry_param){.ino = (uintptr_t)node,
                                     .attr = shown_status(status),
                                     .attr_timeout = cache_seconds(req),
                                     .entry_timeout = cache_seconds(req)};
}

void reply_entry(fuse_req_t req, int error, struct node *node, const struct stat *status)
{
    struct store *store = store_of(req);
    if (error) {
        reply_error(req, NULL, error);
        return;
    }
    struct fuse_entry_param entry = entry_of(req, node, status);
    if (fuse_reply_entry(req, &entry) != 0)
        node_release(store, node, 1);
}
