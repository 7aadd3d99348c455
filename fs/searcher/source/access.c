#include "fs/searcher/source/access.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/searcher/source/snapshot.h"
#include "fs/store/disk/storage.h"

#define OWNER_SHIFT 6
#define GROUP_SHIFT 3

/* Gathers what the group entries that may be the caller's say. */
struct group_tally {
    bool member;  /* of some group */
    bool granted; /* by such a group */
    bool doubted; /* a group that denies may be one of the caller's */
};

static void weigh_group(struct group_tally *tally, const struct caller *caller, gid_t group,
                        bool grants)
{
    bool member = caller->gid == group;
    for (int i = 0; i < caller->group_count && !member; i++)
        member = caller->groups[i] == group;
    tally->member |= member;
    tally->granted |= member && grants;
    tally->doubted |= caller->group_count < 0 && !grants;
}

/* `right` is ACL_READ, ACL_WRITE or ACL_EXECUTE, and `acl` is empty if there is none. With an ACL,
 * the group's bits of the mode are its mask. */
static bool grants(const struct caller *caller, const struct snapshot_entry *entry,
                   struct bytes acl, unsigned right)
{
    if (caller->uid == 0 || caller->uid == entry->uid)
        return caller->uid == 0 || (entry->mode >> OWNER_SHIFT & right);
    bool mask = entry->mode >> GROUP_SHIFT & right;
    struct group_tally tally = {0};
    struct cursor cursor = {acl, false};
    if (acl.size == 0)
        weigh_group(&tally, caller, entry->gid, mask);
    else if (cursor_int(&cursor, 4) != POSIX_ACL_XATTR_VERSION)
        return false;
    while (cursor.rest.size > 0 && !cursor.failed) {
        uint64_t tag = cursor_int(&cursor, 2);
        bool permitted = (cursor_int(&cursor, 2) & right) && mask;
        uint64_t id = cursor_int(&cursor, 4);
        if (tag == ACL_USER && id == caller->uid)
            return permitted;
        if (tag == ACL_GROUP || tag == ACL_GROUP_OBJ)
            weigh_group(&tally, caller, tag == ACL_GROUP ? (gid_t)id : entry->gid, permitted);
    }
    if (cursor.failed)
        return false;
    return tally.member ? tally.granted : (entry->mode & right) && !tally.doubted;
}

static bool allows(const struct caller *caller, const struct snapshot_entry *entry,
                   struct bytes acl, unsigned right)
{
    return grants(caller, entry, acl, right) &&
           (!S_ISDIR(entry->mode) || grants(caller, entry, acl, ACL_EXECUTE));
}

/* Linux passes over an ACL whose mask is empty. */
bool access_needs_file(const struct caller *caller, const struct snapshot_entry *entry)
{
    return caller->uid != 0 && caller->uid != entry->uid && (entry->mode & S_IRWXG) &&
           entry->acl != ACL_NONE && entry->acl != ACL_OUTDATED;
}

static int allows_by_acl(const struct caller *caller, struct snapshot_entry *entry, int fd,
                         unsigned right)
{
    uint8_t *acl = malloc(XATTR_SIZE_MAX);
    if (!acl)
        return -ENOMEM;
    ssize_t size = fgetxattr(fd, ACL_XATTR, acl, XATTR_SIZE_MAX);
    int result = -errno;
    if (size >= 0 || errno == ENODATA || errno == ENOTSUP) {
        unsigned char unknown = ACL_UNKNOWN;
        atomic_compare_exchange_strong(&entry->acl, &unknown, size > 0 ? ACL_PRESENT : ACL_NONE);
        result = allows(caller, entry, bytes_of(acl, (size_t)MAX(size, 0)), right);
    }
    free(acl);
    return result;
}

static int allows_open_file(const struct caller *caller, const struct stat *status, int fd,
                            unsigned right)
{
    struct snapshot_entry entry;
    entry_describe(&entry, "", status);
    if (fd >= 0 && access_needs_file(caller, &entry))
        return allows_by_acl(caller, &entry, fd, right);
    return allows(caller, &entry, bytes_of(NULL, 0), right);
}

int access_by_descriptor(const struct caller *caller, const struct stat *status, int fd)
{
    return allows_open_file(caller, status, fd, ACL_READ);
}

int access_to_change(const struct caller *caller, const struct stat *status, int dir,
                     const char *stored)
{
    int result = allows_open_file(caller, status, dir, ACL_WRITE);
    if (result <= 0)
        return result == 0 ? -EACCES : result;
    if (!(status->st_mode & S_ISVTX) || caller->uid == 0 || caller->uid == status->st_uid)
        return 0;
    struct stat entry;
    if (fstatat(dir, stored, &entry, AT_SYMLINK_NOFOLLOW) < 0)
        return errno == ENOENT ? 0 : -errno;
    return entry.st_uid == caller->uid ? 0 : -EPERM;
}

/* Nothing that was read of the old file is used then, so its ACL no longer matters. */
static int note_replaced(struct snapshot_entry *entry)
{
    entry->acl = ACL_OUTDATED;
    return 1;
}

int access_by_name(const struct caller *caller, struct snapshot_entry *entry, int dir)
{
    /* Another thread may learn meanwhile that the file is not needed, but never unlearn it. */
    if (!access_needs_file(caller, entry))
        return entry->acl == ACL_OUTDATED || allows(caller, entry, bytes_of(NULL, 0), ACL_READ);
    struct name stored;
    int result = name_to_stored(entry->name, &stored);
    if (result < 0)
        return result;
    int fd = openat(dir, stored.text, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT && S_ISREG(entry->mode))
        return note_replaced(entry);
    if (fd < 0)
        return errno == ENOENT || errno == EACCES || errno == ELOOP ? 0 : -errno;
    struct stat status;
    if (fstat(fd, &status) < 0)
        result = -errno;
    else if (S_ISDIR(entry->mode) || entry_is_of(entry, &status))
        result = allows_by_acl(caller, entry, fd, ACL_READ);
    else
        result = note_replaced(entry);
    close(fd);
    return result;
}
