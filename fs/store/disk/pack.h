/* Reads packs. A pack is one file that holds a directory's small files, its members, each of one
 * block or one grammar text: a 4 KiB disk block each would undo the compression. A member counts
 * only while a stub, a backing file of one byte, has its name. write/pack_writer.h writes packs. */
#ifndef FS_STORE_DISK_PACK_H
#define FS_STORE_DISK_PACK_H

#include <time.h>

#include "codec/encoding.h"
#include "fs/store/disk/context.h"
#include "fs/store/disk/extent.h"

struct member {
    const char *name; /* as stored */
    uint64_t size;
    struct timespec mtime;
    struct timespec ctime; /* 0 if the stub's ctime is the user's */
    struct extent extent;  /* the offset is within the pack */
};

/* A pack's index. Immutable and reference-counted, so threads may share it. */
struct pack {
    atomic_uint references;
    uint64_t id;        /* the index's checksum, which covers the payloads' */
    struct stat status; /* of the pack when it was read */
    size_t count;
    struct member *members; /* in strcmp order, which is also that of their payloads */
    char *names;
};

/* Reads an open pack's index, or its second copy if need be. Returns 0, with one reference,
 * -EBADMSG or another error. */
int pack_read(int fd, const struct stat *status, struct pack **out);

/* Whether both copies of the index are sound. Returns 0, -EBADMSG or another error. */
int pack_verify_index(int fd, const struct stat *status);

struct pack *pack_hold(struct pack *pack);
void pack_release(struct pack *pack);
const struct member *pack_find(const struct pack *pack, const char *name);

#endif
