#include "fs/mount/operations.h"

/* Requests that may be in flight without a caller waiting: read-ahead, mostly. */
#define BACKGROUND_REQUESTS 32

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
