/* Every call that changes a store, or reads a file's bytes from one, goes through here, so that
 * tests can fail, tear, drop and reorder them. All return a negative errno on failure.
 *
 * What densefs assumes of the backing file system after a power cut: changes to names survive in
 * the order made, and so do a file's changes of length, but for a write cut off at a sector's end;
 * any sector of an unsynced write may be lost, but none is left half written. */
#ifndef FS_STORE_DISK_STORAGE_H
#define FS_STORE_DISK_STORAGE_H

#include <sys/stat.h>
#include <sys/types.h>

#include "codec/base/bytes.h"

struct storage {
    /* Fills out, unless the file ends first. Returns how much was read. */
    ssize_t (*read)(int fd, struct buffer out, uint64_t offset);
    /* Writes all of data. */
    int (*write)(int fd, struct bytes data, uint64_t offset);
    int (*truncate)(int fd, uint64_t size);
    /* Makes one file or directory durable. */
    int (*sync)(int fd);
    /* Makes the whole file system durable. */
    int (*sync_all)(int fd);
    /* Makes a new regular file, and returns a descriptor for reading and writing. */
    int (*create)(int dir, const char *name, mode_t mode);
    /* Makes anything else: a directory, a special file, or a symlink to target. */
    int (*make)(int dir, const char *name, mode_t mode, dev_t device, const char *target);
    int (*link)(int dir, const char *name, int new_dir, const char *new_name);
    int (*rename)(int dir, const char *name, int new_dir, const char *new_name, unsigned flags);
    int (*remove)(int dir, const char *name, bool directory);

    /* These change the entry `name` of the directory `fd`, following no symlink, or with a NULL
     * name the open file `fd` itself. The other arguments are those of the system calls. */
    int (*set_mode)(int fd, const char *name, mode_t mode);
    int (*set_owner)(int fd, const char *name, uid_t uid, gid_t gid);
    int (*set_times)(int fd, const char *name, const struct timespec times[2]);
    int (*set_xattr)(int fd, const char *name, const char *key, struct bytes value, int flags);
    int (*remove_xattr)(int fd, const char *name, const char *key);
};

extern const struct storage storage_posix;

/* storage_posix, unless a test has put its own in place. */
extern const struct storage *storage;

/* 0 for a system call that succeeded, else its negative errno. */
int error_of(long result);

/* Whether this is on a network or FUSE file system. */
bool storage_is_remote(int fd);

/* Makes a file system that caches attributes, as network ones do, fetch those of a file anew. An
 * empty name means the descriptor itself. Returns -ENOENT if the name is free, whatever was cached.
 */
int storage_refresh(int dir, const char *name);

/* Opens a regular file, following no symlink and sparing its access time. Anything else there is
 * -EBADMSG. Returns the descriptor, and fills in status. */
int storage_open(int dir, const char *name, int access, struct stat *status);

/* Opens a directory for listing, following no symlink. */
int storage_open_directory(int dir, const char *name);

/* Reads an extended attribute, or with a NULL key lists the keys, of a file named as for set_xattr.
 * Returns the size, which an empty `out` only asks for. */
ssize_t storage_get_xattr(int fd, const char *name, const char *key, struct buffer out);

#define ACL_XATTR "system.posix_acl_access"
#define DEFAULT_ACL_XATTR "system.posix_acl_default"

/* Reads a file's capabilities, which any write to it removes. Returns their size, or an error. */
#define CAPABILITY_XATTR "security.capability"
ssize_t storage_capability(int fd, struct buffer out);

/* Sets an mtime, and `status`'s access time with it: some file systems take both or none. */
int storage_set_mtime(int fd, const struct stat *status, struct timespec mtime);

/* Appends exactly `size` bytes of a file to out. A file that is too short is -EBADMSG. */
int storage_read_exactly(int fd, uint64_t offset, size_t size, struct sink *out);

/* Appends a whole regular file to out. One over `limit` bytes is -EBADMSG. */
int storage_load(int dir, const char *name, size_t limit, struct sink *out);

#endif
