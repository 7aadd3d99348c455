/* Modes, owners, times and extended attributes. All but a file's mtime are the backing file's. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/write/location.h"
#include "fs/store/write/open_file.h"

/* A node's backing file: by descriptor if it is open, since it may then have no name. */
struct target {
    struct store *store;
    struct node *node;
    bool changing;
    int fd;
    struct location location;
    struct stat status;
};

static int target_enter(struct store *store, struct node *node, bool changing, struct target *out)
{
    if (changing && !store->writable)
        return -EROFS;
    node_lock(node, changing);
    out->store = store;
    out->node = node;
    out->changing = changing;
    out->fd = node->file ? node->file->transaction.stored_file.fd : -1;
    int error = out->fd < 0 ? location_enter(store, node, &out->location, &out->status)
                : changing  ? status_of(fstat(out->fd, &out->status))
                            : 0;
    if (error)
        node_unlock(node);
    return error;
}

static ssize_t target_leave(struct target *target, ssize_t result)
{
    if (target->fd < 0)
        location_leave(&target->location);
    node_unlock(target->node);
    if (target->changing) {
        node_note_change(target->store, target->node, target->status.st_nlink);
        store_note_activity(target->store);
    }
    return result;
}

int node_chmod(struct store *store, struct node *node, mode_t mode)
{
    struct target target;
    int error = target_enter(store, node, true, &target);
    if (error)
        return error;
    store_hold_modes(true);
    if (node == node_root(store))
        error = store_set_root_mode(store, mode);
    else if (target.fd >= 0)
        error = status_of(fchmod(target.fd, mode));
    else
        error = storage_chmod(target.location.backing_dir.fd, target.location.name.text, mode);
    store_hold_modes(false);
    return (int)target_leave(&target, error);
}

int node_chown(struct store *store, struct node *node, uid_t uid, gid_t gid)
{
    struct target target;
    int error = target_enter(store, node, true, &target);
    if (error)
        return error;
    const struct location *location = &target.location;
    int result = target.fd >= 0 ? fchown(target.fd, uid, gid)
                                : fchownat(location->backing_dir.fd, location->name.text, uid, gid,
                                           AT_SYMLINK_NOFOLLOW);
    return (int)target_leave(&target, status_of(result));
}

static int set_backing_times(struct store *store, struct node *node, const struct timespec times[2])
{
    struct target target;
    int error = target_enter(store, node, true, &target);
    if (error)
        return error;
    const struct location *location = &target.location;
    int result = target.fd >= 0 ? futimens(target.fd, times)
                                : utimensat(location->backing_dir.fd, location->name.text, times,
                                            AT_SYMLINK_NOFOLLOW);
    return (int)target_leave(&target, status_of(result));
}

int node_set_times(struct store *store, struct node *node, const struct timespec times[2])
{
    if (!S_ISREG(node->type) || times[1].tv_nsec == UTIME_OMIT)
        return set_backing_times(store, node, times);
    struct timespec now = time_now();
    struct timespec access[2] = {times[0].tv_nsec == UTIME_NOW ? now : times[0],
                                 {.tv_nsec = UTIME_OMIT}};
    struct file *file;
    int error = times[0].tv_nsec == UTIME_OMIT ? 0 : set_backing_times(store, node, access);
    if (!error)
        error = file_open(store, node, O_RDWR, &file);
    if (error)
        return error;
    error = file_set_mtime(file, times[1].tv_nsec == UTIME_NOW ? now : times[1]);
    int closing = file_close(file);
    return error ? error : closing;
}

/* The calls for extended attributes take no directory, so they go through /proc. */
struct proc_path {
    char text[sizeof(struct name) + 32];
};

static struct proc_path path_of(const struct target *target)
{
    struct proc_path path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d/%s", target->location.backing_dir.fd,
             target->location.name.text);
    return path;
}

static ssize_t xattr_result(ssize_t result)
{
    int error = status_of(result);
    return error == -ENOENT ? -EOPNOTSUPP : error ? error : result;
}

ssize_t node_get_xattr(struct store *store, struct node *node, const char *name, struct buffer out)
{
    struct target target;
    int error = target_enter(store, node, false, &target);
    if (error)
        return error;
    char *room = (char *)out.data;
    ssize_t result;
    if (target.fd >= 0)
        result = name ? fgetxattr(target.fd, name, room, out.size)
                      : flistxattr(target.fd, room, out.size);
    else
        result = name ? lgetxattr(path_of(&target).text, name, room, out.size)
                      : llistxattr(path_of(&target).text, room, out.size);
    return target_leave(&target, xattr_result(result));
}

/* An access list sets the mode too, and decides whether the root's backing directory is open. */
static int follow_root_acl(struct store *store, const struct node *node, const char *name)
{
    struct stat status;
    if (node != node_root(store) || strcmp(name, ACL_XATTR) != 0)
        return 0;
    int error = status_of(fstat(store->root_fd, &status));
    return error ? error : store_set_root_mode(store, status.st_mode);
}

int node_set_xattr(struct store *store, struct node *node, const char *name, struct bytes value,
                   int flags)
{
    struct target target;
    int error = target_enter(store, node, true, &target);
    if (error)
        return error;
    int result = target.fd >= 0
                     ? fsetxattr(target.fd, name, value.data, value.size, flags)
                     : lsetxattr(path_of(&target).text, name, value.data, value.size, flags);
    error = (int)xattr_result(result);
    return (int)target_leave(&target, error ? error : follow_root_acl(store, node, name));
}

int node_remove_xattr(struct store *store, struct node *node, const char *name)
{
    struct target target;
    int error = target_enter(store, node, true, &target);
    if (error)
        return error;
    /* Removing an access list succeeds even if there is none, and then changes nothing. */
    bool present = node == node_root(store) && fgetxattr(store->root_fd, name, NULL, 0) > 0;
    int result =
        target.fd >= 0 ? fremovexattr(target.fd, name) : lremovexattr(path_of(&target).text, name);
    error = (int)xattr_result(result);
    if (!error && present)
        error = follow_root_acl(store, node, name);
    return (int)target_leave(&target, error);
}
