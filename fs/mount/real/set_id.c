#include "fs/mount/real/set_id.h"

#include <stdlib.h>

#include "fs/mount/kernel/offload.h"
#include "fs/store/disk/storage.h"

/* A caller's groups cannot be read if it is in another PID namespace. */
enum membership { MEMBER, OUTSIDER, UNKNOWN };

static bool is_root(fuse_req_t req)
{
    return fuse_req_ctx(req)->uid == 0;
}

static enum membership membership_of(fuse_req_t req, gid_t group)
{
    struct caller caller;
    if (fuse_req_ctx(req)->gid == group)
        return MEMBER;
    caller_of_request(req, &caller);
    enum membership found = caller.group_count < 0 ? UNKNOWN : OUTSIDER;
    for (int i = 0; i < caller.group_count; i++)
        if (caller.groups[i] == group)
            found = MEMBER;
    free(caller.groups);
    return found;
}

static int clear_bits(fuse_req_t req, struct node *node, mode_t mode, mode_t bits)
{
    return mode & bits ? node_chmod(store_of(req), node, mode & ALLPERMS & ~bits) : 0;
}

/* Without the group's execute bit, set-group-id grants nothing, and only an outsider clears it. */
static bool loses_idle_bit(fuse_req_t req, mode_t mode, gid_t group)
{
    return (mode & (S_ISGID | S_IXGRP)) == S_ISGID && membership_of(req, group) == OUTSIDER;
}

int set_id_clear_for_truncation(fuse_req_t req, struct node *node)
{
    struct stat status;
    if (is_root(req))
        return 0;
    int error = node_stat(store_of(req), node, &status);
    if (error)
        return error;
    bool both = (status.st_mode & S_IXGRP) || loses_idle_bit(req, status.st_mode, status.st_gid);
    return clear_bits(req, node, status.st_mode, both ? S_ISUID | S_ISGID : S_ISUID);
}

/* Before a write, the kernel sends the mode with fewer bits, or a request for nothing if it found
 * none to clear. chown(-1, -1) arrives as nothing too, and anyone may call that, so it counts only
 * if the caller could be a writer. */
int set_id_amend_change(fuse_req_t req, struct node *node, struct stat *wanted, int *which)
{
    const int clearing = FUSE_SET_ATTR_SIZE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID;
    bool has_mode = *which & FUSE_SET_ATTR_MODE, is_empty = !(*which & ~FUSE_SET_ATTR_CTIME);
    struct stat status;
    if (is_root(req) || !(has_mode ? wanted->st_mode & S_ISGID : is_empty || (*which & clearing)))
        return 0;
    int error = node_stat(store_of(req), node, &status);
    if (error || S_ISDIR(status.st_mode))
        return error;
    mode_t mode = has_mode ? wanted->st_mode : status.st_mode;
    bool could_write = fuse_req_ctx(req)->uid == status.st_uid || (mode & (S_IWGRP | S_IWOTH));
    if ((!is_empty || could_write) && loses_idle_bit(req, mode, status.st_gid)) {
        wanted->st_mode = mode & ~(mode_t)S_ISGID;
        *which |= FUSE_SET_ATTR_MODE;
    }
    return 0;
}

/* The bit goes first, so that the file is never executable with it, not even after a crash. */
int set_id_set_acl(fuse_req_t req, struct node *node, struct bytes acl, int flags)
{
    struct stat status;
    int error = node_stat(store_of(req), node, &status);
    if (error)
        return error;
    bool loses =
        (status.st_mode & S_ISGID) && !is_root(req) && membership_of(req, status.st_gid) != MEMBER;
    error = loses ? clear_bits(req, node, status.st_mode, S_ISGID) : 0;
    if (error)
        return error;
    error = node_set_xattr(store_of(req), node, ACL_XATTR, acl, flags);
    int restoring = error && loses ? node_chmod(store_of(req), node, status.st_mode & ALLPERMS) : 0;
    return restoring ? restoring : error;
}
