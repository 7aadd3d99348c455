/* Modes, owners, times and extended attributes. All but a file's mtime are the backing file's. */
#include <errno.h>
#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/store/disk/chosen_encoding.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/write/location.h"
#include "fs/store/write/open_file.h"

/* A node's backing file, locked, and named as the storage calls want it: by its own descriptor if
 * it is open, since it may then have no name, and otherwise by its directory and name. */
struct backing_file {
    struct store *store;
    struct node *node;
    bool changing;
    int fd;
    const char *name;         /* NULL if it is open */
    struct location location; /* if it has `name` */
    struct stat status;
};

static int target_enter(struct store *store, struct node *node, bool changing,
                        struct backing_file *out)
{
    if (changing && !store->writable)
        return -EROFS;
    node_lock(node, changing);
    out->store = store;
    out->node = node;
    out->changing = changing;
    int error;
    if (node->file) {
        out->fd = node->file->transaction.stored_file.fd;
        out->name = NULL;
        error = changing ? error_of(fstat(out->fd, &out->status)) : 0;
    } else {
        error = location_enter(store, node, &out->location, &out->status);
        out->fd = error ? -1 : out->location.backing_dir.fd;
        out->name = out->location.name.text;
    }
    if (error)
        node_unlock(node);
    return error;
}

static ssize_t target_leave(struct backing_file *target, ssize_t result)
{
    if (target->name)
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
    struct backing_file target;
    int error = target_enter(store, node, true, &target);
    if (error)
        return error;
    store_hold_modes(true);
    if (node == node_root(store))
        error = store_set_root_mode(store, mode);
    else
        error = storage->set_mode(target.fd, target.name, mode);
    store_hold_modes(false);
    return (int)target_leave(&target, error);
}

int node_chown(struct store *store, struct node *node, uid_t uid, gid_t gid)
{
    struct backing_file target;
    int error = target_enter(store, node, true, &target);
    if (error)
        return error;
    return (int)target_leave(&target, storage->set_owner(target.fd, target.name, uid, gid));
}

static int set_backing_times(struct store *store, struct node *node, const struct timespec times[2])
{
    struct backing_file target;
    int error = target_enter(store, node, true, &target);
    if (error)
        return error;
    return (int)target_leave(&target, storage->set_times(target.fd, target.name, times));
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

/* The file is there, so -ENOENT means that /proc is not. */
static ssize_t xattr_result(ssize_t result)
{
    return result == -ENOENT ? -EOPNOTSUPP : result;
}

ssize_t node_get_xattr(struct store *store, struct node *node, const char *name, struct buffer out)
{
    struct backing_file target;
    int error = target_enter(store, node, false, &target);
    if (error)
        return error;
    ssize_t result = storage_get_xattr(target.fd, target.name, name, out);
    return target_leave(&target, xattr_result(result));
}

/* An access list sets the mode too, and decides whether the root's backing directory is open. */
static int follow_root_acl(struct store *store, const struct node *node, const char *name)
{
    struct stat status;
    if (node != node_root(store) || strcmp(name, ACL_XATTR) != 0)
        return 0;
    int error = error_of(fstat(store->root_fd, &status));
    return error ? error : store_set_root_mode(store, status.st_mode);
}

int node_set_xattr(struct store *store, struct node *node, const char *name, struct bytes value,
                   int flags)
{
    struct backing_file target;
    if (strcmp(name, ENCODING_XATTR) == 0 && !choice_named(value).made)
        return -EINVAL;
    int error = store->writable ? choices_note_xattr(store, name) : 0;
    if (!error)
        error = target_enter(store, node, true, &target);
    if (error)
        return error;
    error = (int)xattr_result(storage->set_xattr(target.fd, target.name, name, value, flags));
    return (int)target_leave(&target, error ? error : follow_root_acl(store, node, name));
}

int node_remove_xattr(struct store *store, struct node *node, const char *name)
{
    struct backing_file target;
    int error = target_enter(store, node, true, &target);
    if (error)
        return error;
    /* Removing an access list succeeds even if there is none, and then changes nothing. */
    bool present = node == node_root(store) && fgetxattr(store->root_fd, name, NULL, 0) > 0;
    error = (int)xattr_result(storage->remove_xattr(target.fd, target.name, name));
    if (!error && present)
        error = follow_root_acl(store, node, name);
    return (int)target_leave(&target, error);
}
