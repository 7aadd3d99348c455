#include "fs/store/disk/storage.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/statfs.h>
#include <sys/xattr.h>
#include <unistd.h>

int error_of(long result)
{
    if (result >= 0)
        return 0;
    int error = errno;
    return error > 0 ? -error : -EIO;
}

static int descriptor_of(int result)
{
    return result >= 0 ? result : error_of(result);
}

static ssize_t posix_read(int fd, struct buffer out, uint64_t offset)
{
    size_t done = 0;
    while (done < out.size) {
        ssize_t got = pread(fd, out.data + done, out.size - done, (off_t)(offset + done));
        if (got == 0)
            break;
        if (got < 0 && errno != EINTR)
            return error_of(got);
        done += (size_t)MAX(got, 0);
    }
    return (ssize_t)done;
}

static int posix_write(int fd, struct bytes data, uint64_t offset)
{
    for (size_t done = 0; done < data.size;) {
        ssize_t put = pwrite(fd, data.data + done, data.size - done, (off_t)(offset + done));
        if (put == 0)
            return -ENOSPC;
        if (put < 0 && errno != EINTR)
            return error_of(put);
        done += (size_t)MAX(put, 0);
    }
    return 0;
}

static int posix_truncate(int fd, uint64_t size)
{
    return error_of(ftruncate(fd, (off_t)size));
}

/* Some file systems cannot sync a directory, and say so with EINVAL. */
static int posix_sync(int fd)
{
    int error = error_of(fsync(fd));
    return error == -EINVAL ? 0 : error;
}

static int posix_sync_all(int fd)
{
    return error_of(syncfs(fd));
}

/* Only the owner may ask for O_NOATIME, and on exFAT or sshfs the maker of a file may not be that.
 */
static int posix_create(int dir, const char *name, mode_t mode)
{
    int fd = descriptor_of(openat(dir, name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, mode));
    if (fd >= 0)
        (void)fcntl(fd, F_SETFL, O_NOATIME);
    return fd;
}

static int posix_make(int dir, const char *name, mode_t mode, dev_t device, const char *target)
{
    if (S_ISDIR(mode))
        return error_of(mkdirat(dir, name, mode & ALLPERMS));
    if (S_ISLNK(mode))
        return error_of(symlinkat(target, dir, name));
    return error_of(mknodat(dir, name, mode, device));
}

static int posix_link(int dir, const char *name, int new_dir, const char *new_name)
{
    return error_of(linkat(dir, name, new_dir, new_name, 0));
}

static int posix_rename(int dir, const char *name, int new_dir, const char *new_name,
                        unsigned flags)
{
    return error_of(renameat2(dir, name, new_dir, new_name, flags));
}

static int posix_remove(int dir, const char *name, bool directory)
{
    return error_of(unlinkat(dir, name, directory ? AT_REMOVEDIR : 0));
}

static int posix_set_mode(int fd, const char *name, mode_t mode)
{
    struct stat status;
    if (!name)
        return error_of(fchmod(fd, mode));
    int error = error_of(fchmodat(fd, name, mode, AT_SYMLINK_NOFOLLOW));
    /* The C library needs /proc for that flag. */
    if (error == -EOPNOTSUPP && fstatat(fd, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
        !S_ISLNK(status.st_mode))
        error = error_of(fchmodat(fd, name, mode, 0));
    return error;
}

static int posix_set_owner(int fd, const char *name, uid_t uid, gid_t gid)
{
    return error_of(name ? fchownat(fd, name, uid, gid, AT_SYMLINK_NOFOLLOW)
                         : fchown(fd, uid, gid));
}

static int posix_set_times(int fd, const char *name, const struct timespec times[2])
{
    return error_of(name ? utimensat(fd, name, times, AT_SYMLINK_NOFOLLOW) : futimens(fd, times));
}

/* The calls for extended attributes take no directory, so they go through /proc. */
struct proc_path {
    char text[sizeof "/proc/self/fd/2147483647/" + NAME_MAX];
};

static struct proc_path proc_path_of(int dir, const char *name)
{
    struct proc_path path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d/%s", dir, name);
    return path;
}

static int posix_set_xattr(int fd, const char *name, const char *key, struct bytes value, int flags)
{
    return error_of(name
                        ? lsetxattr(proc_path_of(fd, name).text, key, value.data, value.size, flags)
                        : fsetxattr(fd, key, value.data, value.size, flags));
}

static int posix_remove_xattr(int fd, const char *name, const char *key)
{
    return error_of(name ? lremovexattr(proc_path_of(fd, name).text, key) : fremovexattr(fd, key));
}

const struct storage storage_posix = {
    .read = posix_read,
    .write = posix_write,
    .truncate = posix_truncate,
    .sync = posix_sync,
    .sync_all = posix_sync_all,
    .create = posix_create,
    .make = posix_make,
    .link = posix_link,
    .rename = posix_rename,
    .remove = posix_remove,
    .set_mode = posix_set_mode,
    .set_owner = posix_set_owner,
    .set_times = posix_set_times,
    .set_xattr = posix_set_xattr,
    .remove_xattr = posix_remove_xattr,
};

const struct storage *storage = &storage_posix;

/* Only a file's owner may ask for O_NOATIME. */
static int open_quietly(int dir, const char *name, int flags)
{
    flags |= O_CLOEXEC | O_NOFOLLOW;
    int fd = openat(dir, name, flags | O_NOATIME);
    if (fd < 0 && errno == EPERM)
        fd = openat(dir, name, flags);
    return descriptor_of(fd);
}

bool storage_is_remote(int fd)
{
    static const uint32_t kinds[] = {FUSE_SUPER_MAGIC, NFS_SUPER_MAGIC, CIFS_SUPER_MAGIC,
                                     SMB2_SUPER_MAGIC, V9FS_MAGIC};
    struct statfs figures;
    bool remote = fstatfs(fd, &figures) < 0;
    for (size_t i = 0; i < COUNT_OF(kinds) && !remote; i++)
        remote = (uint32_t)figures.f_type == kinds[i];
    return remote;
}

int storage_refresh(int dir, const char *name)
{
    struct statx ignored;
    int error = error_of(statx(dir, name, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_STATX_FORCE_SYNC,
                               STATX_BASIC_STATS, &ignored));
    return error == -ESTALE ? -ENOENT : error;
}

int storage_open(int dir, const char *name, int access, struct stat *status)
{
    int fd = open_quietly(dir, name, access | O_NONBLOCK | O_NOCTTY);
    if (fd < 0)
        return fd == -ELOOP || fd == -EISDIR || fd == -ENXIO ? -EBADMSG : fd;
    /* A writer appends at the file's length, which must not be an old one. */
    if (access != O_RDONLY)
        storage_refresh(fd, "");
    int error = error_of(fstat(fd, status));
    if (!error && access == O_RDONLY && status->st_nlink > 1) {
        storage_refresh(fd, "");
        error = error_of(fstat(fd, status));
    }
    if (!error && !S_ISREG(status->st_mode))
        error = -EBADMSG;
    if (error)
        close(fd);
    return error ? error : fd;
}

int storage_open_directory(int dir, const char *name)
{
    return open_quietly(dir, name, O_RDONLY | O_DIRECTORY);
}

ssize_t storage_get_xattr(int fd, const char *name, const char *key, struct buffer out)
{
    char *room = (char *)out.data;
    ssize_t size;
    if (name)
        size = key ? lgetxattr(proc_path_of(fd, name).text, key, room, out.size)
                   : llistxattr(proc_path_of(fd, name).text, room, out.size);
    else
        size = key ? fgetxattr(fd, key, room, out.size) : flistxattr(fd, room, out.size);
    return size < 0 ? error_of(size) : size;
}

ssize_t storage_capability(int fd, struct buffer out)
{
    return storage_get_xattr(fd, NULL, CAPABILITY_XATTR, out);
}

int storage_set_mtime(int fd, const struct stat *status, struct timespec mtime)
{
    return storage->set_times(fd, NULL, (struct timespec[]){status->st_atim, mtime});
}

int storage_read_exactly(int fd, uint64_t offset, size_t size, struct sink *out)
{
    uint8_t *room = sink_reserve(out, size);
    if (!room)
        return -ENOMEM;
    ssize_t got = storage->read(fd, (struct buffer){room, size}, offset);
    if (got < 0)
        return (int)got;
    out->size += (size_t)got;
    return (size_t)got == size ? 0 : -EBADMSG;
}

int storage_load(int dir, const char *name, size_t limit, struct sink *out)
{
    struct stat status;
    int fd = storage_open(dir, name, O_RDONLY, &status);
    if (fd < 0)
        return fd;
    int error = (uint64_t)status.st_size > limit
                    ? -EBADMSG
                    : storage_read_exactly(fd, 0, (size_t)status.st_size, out);
    close(fd);
    return error;
}
