#include "fs/store/disk/permissions.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"

bool store_may_share(const struct store *store, const struct stat *file)
{
    mode_t readers = store->inner.st_mode & (S_IRGRP | S_IROTH);
    bool same_group = file->st_gid == store->inner.st_gid || (file->st_mode & S_IROTH);
    if ((file->st_mode & readers) != readers || ((readers & S_IRGRP) && !same_group))
        return false;
    return store->inner.st_uid == 0 || store->inner.st_uid == file->st_uid;
}

int store_set_root_mode(struct store *store, mode_t mode)
{
    bool has_acl = fgetxattr(store->root_fd, ACL_XATTR, NULL, 0) > 0;
    mode_t withheld = has_acl ? 0 : mode & (S_IRWXG | S_IRWXO);
    int error = storage->set_mode(store->root_fd, NULL, mode & ALLPERMS & ~withheld);
    return error ? error : epoch_note_root(store, withheld);
}

void store_show_root_mode(const struct store *store, struct stat *status)
{
    if (status->st_ino == store->root.st_ino && status->st_dev == store->root.st_dev)
        status->st_mode |= epoch_noted_root(store);
}

bool store_is_exposed(const struct store *store)
{
    return store->root.st_mode & (S_IXGRP | S_IXOTH) & ~store->inner.st_mode;
}

void store_restore_mtime(const struct store *store, int fd, const struct stat *status,
                         struct timespec mtime)
{
    int error = storage_set_mtime(fd, status, mtime);
    if (error && error != -EPERM && error != -EACCES)
        store_log(store, "inode %llu: cannot restore its mtime: %s",
                  (unsigned long long)status->st_ino, strerror(-error));
}

/* The state file has room for one lent mode. */
static pthread_mutex_t lending = PTHREAD_MUTEX_INITIALIZER;

/* Even a write needs to read the header, and so does a stat. So the owner's bits are lent for the
 * length of one open. The writer notes the true mode first, in case it is killed just then. */
static int open_with_lent_mode(struct store *store, int dir, const char *name, int access,
                               struct stat *status)
{
    assert(mutex_is_locked(&lending));
    if (fstatat(dir, name, status, AT_SYMLINK_NOFOLLOW) < 0 || !S_ISREG(status->st_mode) ||
        status->st_uid != geteuid())
        return -EACCES;
    mode_t mode = status->st_mode & ALLPERMS;
    mode_t lent = mode | S_IRUSR | (access == O_RDONLY ? 0 : S_IWUSR);
    bool noting = store->writable && !epoch_crashed(store) && epoch_enter(store) == 0;
    int fd = noting ? epoch_note_mode(store, status->st_ino, mode) : 0;
    if (fd == 0 && storage->set_mode(dir, name, lent) != 0)
        fd = -EACCES;
    if (fd == 0) {
        fd = storage_open(dir, name, access, status);
        int error = fd < 0 ? storage->set_mode(dir, name, mode) : storage->set_mode(fd, NULL, mode);
        if (error)
            store_log(store, "%s: cannot restore mode %o: %s", name, mode, strerror(-error));
        status->st_mode = S_IFREG | mode;
    }
    if (noting) {
        epoch_note_mode(store, 0, 0);
        epoch_leave(store);
    }
    return fd;
}

int store_open_file(struct store *store, int dir, const char *name, int access, struct stat *status)
{
    int fd = storage_open(dir, name, access, status);
    if (fd != -EACCES)
        return fd;
    pthread_mutex_lock(&lending);
    fd = open_with_lent_mode(store, dir, name, access, status);
    pthread_mutex_unlock(&lending);
    return fd;
}

void store_hold_modes(bool hold)
{
    if (hold)
        pthread_mutex_lock(&lending);
    else
        pthread_mutex_unlock(&lending);
}
