#include "fs/mount/real/real_files.h"

#include <fcntl.h>

#include "fs/mount/real/mapped_pages.h"
#include "fs/mount/real/replies.h"
#include "fs/mount/real/syncing.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/file.h"

void open_handle(struct fuse_file_info *info, struct file *file)
{
    info->fh = (uintptr_t)file;
    info->keep_cache = !file_renew_cache(file);
    info->noflush = (info->flags & (O_ACCMODE | O_TRUNC)) == O_RDONLY;
    mapped_pages_count_handle(info, 1);
}

int close_handle(const struct fuse_file_info *info)
{
    mapped_pages_count_handle(info, -1);
    return file_close(file_of(info));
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

int create_real_file(fuse_req_t req, struct node *parent, const char *name, mode_t mode,
                     struct fuse_file_info *info, struct fuse_entry_param *entry)
{
    struct store *store = store_of(req);
    struct creation creation =
        creation_for(req, ino_of(mount_of(req), parent), S_IFREG | (mode & ALLPERMS));
    struct node *node;
    struct file *file;
    struct stat status;
    int error = node_create(store, parent, name, &creation, &node, &status, &file);
    if (error)
        return error;
    error = sync_after_creation(req, parent, node);
    if (error) {
        file_close(file);
        node_release(store, node, 1);
        return error;
    }
    *entry = entry_of(req, node, &status);
    open_handle(info, file);
    return 0;
}

void reply_created(fuse_req_t req, const struct fuse_entry_param *entry,
                   const struct fuse_file_info *info)
{
    struct mount *mount = mount_of(req);
    if (fuse_reply_create(req, entry, info) != 0) {
        close_handle(info);
        node_release(mount->store, node_of(mount, entry->ino), 1);
    }
}

int remove_real_name(fuse_req_t req, struct node *parent, const char *name, bool directory)
{
    int error = node_remove(store_of(req), parent, name, directory);
    return error ? error : sync_after_naming(req, parent);
}

int rename_real_name(fuse_req_t req, struct node *parent, const char *name, struct node *new_parent,
                     const char *new_name, unsigned flags)
{
    int error = node_rename(store_of(req), parent, name, new_parent, new_name, flags);
    if (!error)
        error = sync_after_naming(req, new_parent);
    return error || parent == new_parent ? error : sync_after_naming(req, parent);
}
