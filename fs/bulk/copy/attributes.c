#include "fs/bulk/copy/attributes.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"

/* The calls for extended attributes have no form that takes a directory and a name. */
struct alias {
    char path[sizeof "/proc/self/fd/2147483647/" + NAME_MAX];
};

static const char *alias_of(struct inode_at place, struct alias *alias)
{
    (void)snprintf(alias->path, sizeof alias->path, "/proc/self/fd/%d/%s", place.fd, place.name);
    return alias->path;
}

static ssize_t list_xattrs(struct inode_at place, char *names, size_t size)
{
    struct alias alias;
    return place.name ? llistxattr(alias_of(place, &alias), names, size)
                      : flistxattr(place.fd, names, size);
}

static int copy_xattr(struct inode_at from, struct inode_at to, const char *name, char *value)
{
    struct alias alias;
    ssize_t size = from.name ? lgetxattr(alias_of(from, &alias), name, value, XATTR_SIZE_MAX)
                             : fgetxattr(from.fd, name, value, XATTR_SIZE_MAX);
    if (size < 0)
        return errno == ENODATA ? 0 : status_of(size);
    return status_of(to.name ? lsetxattr(alias_of(to, &alias), name, value, (size_t)size, 0)
                             : fsetxattr(to.fd, name, value, (size_t)size, 0));
}

/* An access list sets the mode, which could shut out the attributes after it. */
static bool goes_last(const char *name)
{
    return strncmp(name, "system.", strlen("system.")) == 0;
}

static void tell_of_loss(struct copier *copier, const char *path, int error)
{
    if (error != -ENOTSUP && error != -EPERM) {
        copier->job->problems++;
        job_note(copier->job, path, "an extended attribute could not be copied");
    } else if (!atomic_exchange(&copier->warned, true)) {
        job_note(copier->job, path,
                 "the destination refuses its extended attributes; they are left out, here and "
                 "wherever else it does");
    }
}

static int copy_xattrs(struct copier *copier, const char *path, struct inode_at from,
                       struct inode_at to)
{
    if (list_xattrs(from, NULL, 0) <= 0)
        return 0;
    char *names = calloc(1, XATTR_LIST_MAX + 1 + XATTR_SIZE_MAX);
    if (!names)
        return -ENOMEM;
    ssize_t size = list_xattrs(from, names, XATTR_LIST_MAX);
    if (size < 0)
        tell_of_loss(copier, path, status_of(size));
    for (int last = 0; last < 2; last++)
        for (const char *name = names; name - names < size; name += strlen(name) + 1) {
            if (goes_last(name) != last)
                continue;
            int result = copy_xattr(from, to, name, names + XATTR_LIST_MAX + 1);
            if (result < 0)
                tell_of_loss(copier, path, result);
        }
    free(names);
    return 0;
}

static int set_owner(struct inode_at place, uid_t uid, gid_t gid)
{
    return status_of(place.name ? fchownat(place.fd, place.name, uid, gid, AT_SYMLINK_NOFOLLOW)
                                : fchown(place.fd, uid, gid));
}

static int set_mode(struct inode_at place, mode_t mode)
{
    return status_of(place.name ? fchmodat(place.fd, place.name, mode, AT_SYMLINK_NOFOLLOW)
                                : fchmod(place.fd, mode));
}

static bool is_refusal(int result)
{
    return result == -EPERM || result == -EINVAL || result == -ENOTSUP;
}

int attributes_copy(struct copier *copier, const char *path, struct inode_at from,
                    struct inode_at to, const struct stat *status)
{
    mode_t mode = status->st_mode & ALLPERMS;
    int result = set_owner(to, status->st_uid, status->st_gid);
    if (is_refusal(result)) {
        mode &= ~(mode_t)(S_ISUID | (S_ISDIR(status->st_mode) ? 0 : S_ISGID));
        result = set_owner(to, (uid_t)-1, status->st_gid);
    }
    if (result == 0 || is_refusal(result))
        result = copy_xattrs(copier, path, from, to);
    if (result == 0 && !S_ISLNK(status->st_mode))
        result = set_mode(to, mode);
    if (result < 0)
        return result;
    const struct timespec times[2] = {status->st_atim, status->st_mtim};
    return status_of(to.name ? utimensat(to.fd, to.name, times, AT_SYMLINK_NOFOLLOW)
                             : futimens(to.fd, times));
}

int attributes_unlock(struct inode_at directory, const struct stat *status)
{
    if ((status->st_mode & S_IRWXU) == S_IRWXU || geteuid() == 0)
        return 0;
    return set_mode(directory, (status->st_mode & ALLPERMS) | S_IRWXU);
}
