#include "fs/mount/real/syncing.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"
#include "fs/store/write/file.h"

static int sync_file(struct file *file)
{
    int error = file_commit(file, true);
    int closing = file_close(file);
    return error ? error : closing;
}

static int sync_directory(int fd)
{
    int error = storage->sync(fd);
    close(fd);
    return error;
}

int sync_node(struct store *store, struct node *node)
{
    struct file *file;
    int error = file_open(store, node, O_RDONLY, &file);
    if (!error)
        return sync_file(file);
    int fd = error == -EISDIR ? node_open_directory(store, node) : error;
    if (fd >= 0)
        return sync_directory(fd);
    /* A symlink, a device, a damaged file or a directory that may not be read cannot be opened. */
    return fd == -ENOENT ? 0 : storage->sync_all(store->root_fd);
}

int sync_after_change(fuse_req_t req, struct node *node)
{
    return mount_of(req)->syncs_changes ? sync_node(store_of(req), node) : 0;
}

int sync_after_naming(fuse_req_t req, struct node *directory)
{
    return mount_of(req)->syncs_names ? sync_node(store_of(req), directory) : 0;
}

/* A new file gets its length and its owner after its name, so the directory's sync may miss them.
 */
int sync_after_creation(fuse_req_t req, struct node *directory, struct node *made)
{
    int error = mount_of(req)->syncs_names ? sync_node(store_of(req), made) : 0;
    return error ? error : sync_after_naming(req, directory);
}
