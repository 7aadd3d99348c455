#include "fs/bulk/copy/attributes.h"

#include <linux/limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/chosen_encoding.h"
#include "fs/store/disk/xattrs.h"

struct xattr_source {
    struct inode_at inode; /* a negative descriptor stands for a member */
    struct bytes packed;
};

/* With a NULL key, lists the keys. */
static ssize_t get_xattr(struct xattr_source from, const char *key, char *out, size_t size)
{
    struct buffer room = {(uint8_t *)out, size};
    return from.inode.fd < 0 ? xattrs_get(from.packed, key, room)
                             : storage_get_xattr(from.inode.fd, from.inode.name, key, room);
}

static int copy_xattr(const struct attribute_copier *copier, struct xattr_source from,
                      struct inode_at to, const char *name, char *value)
{
    ssize_t size = get_xattr(from, name, value, XATTR_SIZE_MAX);
    if (size < 0)
        return size == -ENODATA ? 0 : (int)size;
    int error = copier->store ? choices_note_xattr(copier->store, name) : 0;
    return error < 0
               ? error
               : copier->target->set_xattr(to.fd, to.name, name, bytes_of(value, (size_t)size), 0);
}

/* An access list sets the mode, which could shut out the attributes after it. */
static bool goes_last(const char *name)
{
    return strncmp(name, "system.", strlen("system.")) == 0;
}

static void report_lost_xattr(struct attribute_copier *copier, const char *path, int error)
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

static int copy_xattrs(struct attribute_copier *copier, const char *path, struct xattr_source from,
                       struct inode_at to)
{
    if (get_xattr(from, NULL, NULL, 0) <= 0)
        return 0;
    char *names = calloc(1, XATTR_LIST_MAX + 1 + XATTR_SIZE_MAX);
    if (!names)
        return -ENOMEM;
    ssize_t size = get_xattr(from, NULL, names, XATTR_LIST_MAX);
    if (size < 0)
        report_lost_xattr(copier, path, (int)size);
    for (int last = 0; last < 2; last++)
        for (const char *name = names; name - names < size; name += strlen(name) + 1) {
            if (goes_last(name) != last)
                continue;
            int error = copy_xattr(copier, from, to, name, names + XATTR_LIST_MAX + 1);
            if (error < 0)
                report_lost_xattr(copier, path, error);
        }
    free(names);
    return 0;
}

static bool is_refusal(int error)
{
    return error == -EPERM || error == -EINVAL || error == -ENOTSUP;
}

static int copy_all(struct attribute_copier *copier, const char *path, struct xattr_source from,
                    struct inode_at to, const struct stat *status)
{
    mode_t mode = status->st_mode & ALLPERMS;
    int error = copier->target->set_owner(to.fd, to.name, status->st_uid, status->st_gid);
    if (is_refusal(error)) {
        mode &= ~(mode_t)(S_ISUID | (S_ISDIR(status->st_mode) ? 0 : S_ISGID));
        error = copier->target->set_owner(to.fd, to.name, (uid_t)-1, status->st_gid);
    }
    if (error == 0 || is_refusal(error))
        error = copy_xattrs(copier, path, from, to);
    if (error == 0 && !S_ISLNK(status->st_mode))
        error = copier->target->set_mode(to.fd, to.name, mode);
    const struct timespec times[2] = {status->st_atim, status->st_mtim};
    if (error == 0 || is_refusal(error))
        error = copier->target->set_times(to.fd, to.name, times);
    /* exFAT refuses modes, and the times of all but one user. sshfs looks for a link's target. */
    return is_refusal(error) || (error == -ENOENT && S_ISLNK(status->st_mode)) ? 0 : error;
}

int attributes_copy(struct attribute_copier *copier, const char *path, struct inode_at from,
                    struct inode_at to, const struct stat *status)
{
    return copy_all(copier, path, (struct xattr_source){.inode = from}, to, status);
}

int attributes_copy_member(struct attribute_copier *copier, const char *path, struct bytes xattrs,
                           struct inode_at to, const struct stat *status)
{
    return copy_all(copier, path, (struct xattr_source){{-1, NULL}, xattrs}, to, status);
}
