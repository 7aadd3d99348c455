/* What the reader and the writer of packs share. docs/format.md gives the bytes. */
#ifndef FS_STORE_DISK_PACK_FORMAT_H
#define FS_STORE_DISK_PACK_FORMAT_H

#include "fs/store/disk/context.h"

#define PACK_MAGIC "DNP"
#define PACK_MAGIC_SIZE 3
#define PACK_SALT_SIZE 8
#define PACK_LABEL_SIZE 16
#define PACK_INDEX_SIZE_MAX ((size_t)1 << 30)

/* A field that is "the same" is left out, and is as in the member before. Format 1 has only the
 * first byte of these. */
enum member_flag {
    MEMBER_KIND = 7,
    MEMBER_OPTIMIZED = 1 << 3,
    MEMBER_SAME_BOOK = 1 << 4,
    MEMBER_SAME_MTIME = 1 << 5,
    MEMBER_SAME_CTIME = 1 << 6,
    MEMBER_SAME_EVIDENCE = 1 << 7,
    MEMBER_SAME_ATIME = 1 << 8,
    MEMBER_SAME_ACCESS = 1 << 9, /* mode, owner and group */
    MEMBER_SAME_VERSION = 1 << 10,
    MEMBER_SAME_DIRECTORY = 1 << 11,
    MEMBER_SAME_XATTRS = 1 << 12,
    MEMBER_FLAGS_END = 1 << 13,
};

/* Stands for the pack's own owner or group, and so follows it into a copy that somebody else owns.
 * Any other is stored as its number plus one. */
#define OWNER_OF_PACK 0

static inline void pack_put_label(struct bytes deflated_index, struct sink *out)
{
    sink_put(out, PACK_MAGIC, PACK_MAGIC_SIZE);
    sink_put_int(out, STORE_FORMAT, 1);
    sink_put_int(out, deflated_index.size, 4);
    sink_put_int(out, checksum(deflated_index), 8);
}

#endif
