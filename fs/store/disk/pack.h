/* Reads one pack. A pack holds small files of a directory, its members, each of one block or one
 * grammar text: a 4 KiB disk block each would undo the compression. A member is the whole entry,
 * with its name, mode, owner, times and attributes. A pack never changes, and is named by its
 * contents. view.h says which members count, and write/pack_writer.h writes packs. */
#ifndef FS_STORE_DISK_PACK_H
#define FS_STORE_DISK_PACK_H

#include <time.h>

#include "fs/store/disk/context.h"
#include "fs/store/disk/extent.h"
#include "fs/store/disk/identity.h"

struct member {
    const char *name; /* as stored */
    uint64_t size;
    struct timespec mtime, ctime, atime;
    mode_t mode; /* the permission bits */
    uid_t uid;
    gid_t gid;
    struct bytes xattrs; /* see xattrs.h */
    struct identity identity;
    struct extent extent; /* the offset is within the pack */
};

/* A pack's index. Immutable and reference-counted, so threads may share it. */
struct pack {
    atomic_uint references;
    int format;            /* format 1's members have only a name, size, mtime, ctime and extent */
    uint64_t checksum;     /* the index's, which covers the payloads' */
    struct stat status;    /* of the pack when it was read */
    bool whole;            /* it is as long as its index says */
    uint64_t payloads_end; /* where the second copy of the index belongs */
    size_t count;
    struct member *members; /* in strcmp order, which is also that of their payloads */
    struct sink index;      /* which their names and attributes lie in */
};

/* Reads an open pack's index, or its second copy if need be. Returns 0, with one reference,
 * -EBADMSG or another error. */
int pack_read(int fd, const struct stat *status, struct pack **out);

/* Whether both copies of the index are sound. Returns 0, -EBADMSG or another error. */
int pack_verify_index(int fd, const struct stat *status);

/* Writes a bad or missing copy of the index anew from the other, which it does not touch, and gives
 * the pack its right length. Payloads that were cut off become zeros, and so stay damaged. */
int pack_mend_index(int fd, const struct pack *pack);

struct pack *pack_hold(struct pack *pack);
void pack_release(struct pack *pack);

/* The first member of this name, or NULL. Any others follow it. */
const struct member *pack_find(const struct pack *pack, const char *name);

/* Names one version of one name, in whichever pack. */
uint64_t member_key(const struct member *member);

/* The user's view of a member. */
void member_stat(const struct pack *pack, const struct member *member, struct stat *status);

#endif
