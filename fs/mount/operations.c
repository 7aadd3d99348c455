#include "fs/mount/operations.h"

#include <errno.h>

#include "codec/block.h"
#include "fs/mount/search/claims.h"
#include "fs/mount/stale_names.h"
#include "fs/store/disk/storage.h"

/* Requests that may be in flight without a caller waiting: read-ahead, mostly. */
#define BACKGROUND_REQUESTS 32

void reply_error(fuse_req_t req, struct node *node, int error)
{
    bool unreadable = error == -EBADMSG || error == -EPROTO || error == -EIO;
    if (node && unreadable) {
        struct sink path = {0};
        bool named = node_path(store_of(req), node, &path) == 0;
        store_log(store_of(req), "%s: %s", named ? (const char *)path.data : "a deleted file",
                  describe(error));
        sink_free(&path);
    }
    if (error == -ESTALE)
        claims_note_stale(req);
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

struct creation creation_for(fuse_req_t req, fuse_ino_t parent, mode_t mode)
{
    const struct fuse_ctx *caller = fuse_req_ctx(req);
    /* A directory's default ACL takes the place of the umask. */
    if ((mode & caller->umask) && !is_search_node(parent) &&
        node_get_xattr(store_of(req), node_at(req, parent), DEFAULT_ACL_XATTR,
                       (struct buffer){0}) <= 0)
        mode &= ~caller->umask;
    return (struct creation){.mode = mode, .uid = caller->uid, .gid = caller->gid};
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    const struct mount *mount = context;
    /* The kernel is to clear set-id bits itself. */
    connection->want &= ~(unsigned)(FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_SPLICE_READ);
    /* After an asynchronous direct write, the kernel keeps the pages that readers have cached in
     * the meantime. After a synchronous one it drops them. */
    connection->want &= ~(unsigned)FUSE_CAP_ASYNC_DIO;
    /* Only another process's writes can make the page cache stale. */
    if (mount->store->writable)
        connection->want &= ~(unsigned)FUSE_CAP_AUTO_INVAL_DATA;
    if (mount->allow_other)
        connection->want |= connection->capable & FUSE_CAP_POSIX_ACL;
    connection->want |= connection->capable & (FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_DONT_MASK);
    connection->max_background = BACKGROUND_REQUESTS;
}

struct fuse_lowlevel_ops mount_operations(void)
{
    struct fuse_lowlevel_ops operations = {.init = on_init};
    add_name_operations(&operations);
    add_attribute_operations(&operations);
    add_file_operations(&operations);
    add_directory_operations(&operations);
    return operations;
}
