/* Status, modes, owners, sizes, times and extended attributes. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/statvfs.h>

#include "fs/mount/kernel/stale_names.h"
#include "fs/mount/operations.h"
#include "fs/mount/real/mapped_pages.h"
#include "fs/mount/real/replies.h"
#include "fs/mount/real/set_id.h"
#include "fs/mount/real/syncing.h"
#include "fs/mount/search/search_tree.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/file.h"

static void reply_attributes(fuse_req_t req, struct node *node, int error)
{
    struct stat status;
    stale_names_await(ino_of(mount_of(req), node));
    if (!error)
        error = node_stat(store_of(req), node, &status);
    if (error) {
        reply_error(req, node, error);
        return;
    }
    status = shown_status(&status);
    fuse_reply_attr(req, &status, cache_seconds(req));
}

static void on_getattr(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    if (is_search_node(ino))
        search_tree_operations.getattr(req, ino, info);
    else
        reply_attributes(req, node_at(req, ino), 0);
}

/* With no handle there is no close to come, so the new size is committed at once. */
static int truncate_by_name(struct store *store, struct node *node, uint64_t size)
{
    struct file *file;
    int error = file_open(store, node, O_RDWR, &file);
    if (error)
        return error;
    error = file_truncate(file, size);
    if (!error)
        error = file_commit(file, false);
    int closing = file_close(file);
    return error ? error : closing;
}

static struct timespec time_to_set(int which, int given, int now, struct timespec time)
{
    if (which & now)
        return (struct timespec){.tv_nsec = UTIME_NOW};
    return which & given ? time : (struct timespec){.tv_nsec = UTIME_OMIT};
}

struct attribute_change {
    struct node *node;
    struct file *file; /* NULL if it is made by name */
    struct stat wanted;
    int which;
};

static int set_attributes(struct store *store, const struct attribute_change *change)
{
    struct node *node = change->node;
    const struct stat *wanted = &change->wanted;
    int which = change->which, error = 0;
    if (which & (FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID))
        error = node_chown(store, node, which & FUSE_SET_ATTR_UID ? wanted->st_uid : (uid_t)-1,
                           which & FUSE_SET_ATTR_GID ? wanted->st_gid : (gid_t)-1);
    if (!error && (which & FUSE_SET_ATTR_MODE))
        error = node_chmod(store, node, wanted->st_mode & ALLPERMS);
    if (!error && (which & FUSE_SET_ATTR_SIZE))
        error = change->file ? file_truncate(change->file, (uint64_t)wanted->st_size)
                             : truncate_by_name(store, node, (uint64_t)wanted->st_size);
    const struct timespec times[2] = {
        time_to_set(which, FUSE_SET_ATTR_ATIME, FUSE_SET_ATTR_ATIME_NOW, wanted->st_atim),
        time_to_set(which, FUSE_SET_ATTR_MTIME, FUSE_SET_ATTR_MTIME_NOW, wanted->st_mtim),
    };
    /* Truncating has set the mtime already. */
    bool truncated = (which & FUSE_SET_ATTR_SIZE) && (which & FUSE_SET_ATTR_MTIME_NOW);
    if (!error && !truncated && (times[0].tv_nsec != UTIME_OMIT || times[1].tv_nsec != UTIME_OMIT))
        error = node_set_times(store, node, times);
    /* chown(-1, -1) arrives as nothing at all, and is to update the ctime. */
    if ((which & ~FUSE_SET_ATTR_CTIME) == 0)
        error = node_chown(store, node, (uid_t)-1, (gid_t)-1);
    return error;
}

static void answer_setattr(fuse_req_t req, const void *arguments)
{
    const struct attribute_change *change = arguments;
    int error = set_attributes(store_of(req), change);
    reply_attributes(req, change->node, error ? error : sync_after_change(req, change->node));
}

static void on_setattr(fuse_req_t req, fuse_ino_t ino, struct stat *wanted, int which,
                       struct fuse_file_info *info)
{
    if (refuse_search_node(req, ino))
        return;
    struct attribute_change change = {node_at(req, ino), info ? file_of(info) : NULL, *wanted,
                                      which};
    int error = set_id_amend_change(req, change.node, &change.wanted, &change.which);
    if (error)
        reply_error(req, change.node, error);
    else if ((which & FUSE_SET_ATTR_MTIME) && !(which & FUSE_SET_ATTR_SIZE) &&
             mapped_pages_are_possible(change.node))
        mapped_pages_write_back(req, ino, 0, answer_setattr, bytes_of(&change, sizeof change));
    else
        answer_setattr(req, &change);
}

static void on_statfs(fuse_req_t req, fuse_ino_t ino)
{
    struct statvfs figures;
    (void)ino;
    if (fstatvfs(store_of(req)->root_fd, &figures) < 0) {
        fuse_reply_err(req, errno);
        return;
    }
    figures.f_namemax = MIN(figures.f_namemax, NAME_MAX);
    fuse_reply_statfs(req, &figures);
}

static void on_getxattr(fuse_req_t req, fuse_ino_t ino, const char *name, size_t size)
{
    struct buffer out = {size > 0 ? malloc(size) : NULL, size};
    ssize_t result = -ENOMEM;
    if (is_search_node(ino))
        result = name ? -ENODATA : 0;
    else if (size == 0 || out.data)
        result = node_get_xattr(store_of(req), node_at(req, ino), name, out);
    /* The kernel asks for ACLs in order to check access, which must not fail for want of them. */
    if (result == -EOPNOTSUPP && name && strncmp(name, "system.", strlen("system.")) == 0)
        result = -ENODATA;
    if (result < 0)
        reply_error(req, NULL, (int)result);
    else if (size == 0)
        fuse_reply_xattr(req, (size_t)result);
    else
        fuse_reply_buf(req, (const char *)out.data, (size_t)result);
    free(out.data);
}

static void on_listxattr(fuse_req_t req, fuse_ino_t ino, size_t size)
{
    on_getxattr(req, ino, NULL, size);
}

/* An access ACL sets the mode too, but the kernel expects that only where it enforces ACLs itself.
 * Dropping only attributes takes no lock. */
static void reply_about_xattr(fuse_req_t req, fuse_ino_t ino, const char *name, int error)
{
    if (strcmp(name, ACL_XATTR) == 0)
        fuse_lowlevel_notify_inval_inode(mount_of(req)->session, ino, -1, 0);
    reply_error(req, NULL, error ? error : sync_after_change(req, node_at(req, ino)));
}

static void on_setxattr(fuse_req_t req, fuse_ino_t ino, const char *name, const char *value,
                        size_t size, int flags)
{
    if (refuse_search_node(req, ino))
        return;
    struct node *node = node_at(req, ino);
    int error = strcmp(name, ACL_XATTR) == 0
                    ? set_id_set_acl(req, node, bytes_of(value, size), flags)
                    : node_set_xattr(store_of(req), node, name, bytes_of(value, size), flags);
    reply_about_xattr(req, ino, name, error);
}

static void on_removexattr(fuse_req_t req, fuse_ino_t ino, const char *name)
{
    if (!refuse_search_node(req, ino))
        reply_about_xattr(req, ino, name,
                          node_remove_xattr(store_of(req), node_at(req, ino), name));
}

void add_attribute_operations(struct fuse_lowlevel_ops *operations)
{
    operations->getattr = on_getattr;
    operations->setattr = on_setattr;
    operations->statfs = on_statfs;
    operations->getxattr = on_getxattr;
    operations->listxattr = on_listxattr;
    operations->setxattr = on_setxattr;
    operations->removexattr = on_removexattr;
}
