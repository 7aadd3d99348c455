/* Modes, owners, times and extended attributes. All but a file's mtime are the backing file's, so a
 * member becomes a loose file before any of them is changed. */
#include <errno.h>
#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/store/disk/chosen_encoding.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/xattrs.h"
#include "fs/store/write/file_identity.h"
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
    struct dir_entry entry;   /* a member has no backing file, and can only be read */
    struct file *loosened;    /* kept open, so that it is not packed again meanwhile */
};

static int loosen_if_member(struct file *file)
{
    return file->transaction.stored_file.form == FORM_MEMBER ? file_loosen(file) : 0;
}

static int find_target(struct backing_file *out)
{
    struct node *node = out->node;
    node_lock(node, out->changing);
    node->retouches += out->changing;
    int error = node->file && out->changing ? loosen_if_member(node->file) : 0;
    if (!error && node->file) {
        const struct stored_file *open = &node->file->transaction.stored_file;
        out->fd = open->fd;
        out->name = NULL;
        out->entry = (struct dir_entry){.member = open->fd < 0 ? open->member : NULL};
        error = out->changing ? error_of(fstat(out->fd, &out->entry.status)) : 0;
    } else if (!error) {
        error = location_enter(out->store, node, &out->location, &out->entry);
        out->fd = error ? -1 : out->location.backing_dir.fd;
        out->name = out->location.name.text;
    }
    if (error)
        node_unlock(node);
    return error;
}

static void unlock_target(struct backing_file *target)
{
    if (target->name)
        location_leave(&target->location);
    node_unlock(target->node);
}

static int target_enter(struct store *store, struct node *node, bool changing,
                        struct backing_file *out)
{
    if (changing && !store->writable)
        return -EROFS;
    out->store = store;
    out->node = node;
    out->changing = changing;
    out->loosened = NULL;
    int error = find_target(out);
    if (error || !changing || !out->entry.member)
        return error;
    unlock_target(out);
    error = file_open(store, node, O_RDONLY, &out->loosened);
    if (!error && (error = find_target(out)) != 0)
        file_close(out->loosened);
    return error;
}

/* A failure only leaves the ctime as it was. */
static void show_ctime(struct store *store, struct node *node)
{
    struct file *file;
    if (S_ISREG(node->type) && time_in_nanoseconds(time_now()) <= store->quiet_until &&
        file_open(store, node, O_RDONLY, &file) == 0) {
        file_show_ctime(file);
        file_close(file);
    }
}

static ssize_t target_leave(struct backing_file *target, ssize_t result)
{
    unlock_target(target);
    if (target->loosened)
        file_close(target->loosened);
    if (target->changing && result >= 0)
        show_ctime(target->store, target->node);
    if (target->changing) {
        node_note_change(target->store, target->node, target->entry.status.st_nlink);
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
    const struct member *member = target.entry.member;
    ssize_t result = member ? xattrs_get(member->xattrs, name, out)
                            : storage_get_xattr(target.fd, target.name, name, out);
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
