/* What a pack's reader and writer agree on. A pack is a label, the index, the members' payloads,
 * and then the index and the label again. */
#ifndef FS_STORE_DISK_PACK_FORMAT_H
#define FS_STORE_DISK_PACK_FORMAT_H

#include "codec/base/bytes.h"

#define PACK_MAGIC "DNP\1"
#define PACK_MAGIC_SIZE 4
/* The magic, the deflated index's length, and its checksum. */
#define PACK_LABEL_SIZE 16
#define PACK_INDEX_SIZE_MAX ((size_t)1 << 30)

/* A member's first byte holds its extent's kind, and these. Each SAME flag leaves out a field that
 * is as in the member before. */
enum {
    MEMBER_KIND = 0x07,
    MEMBER_OPTIMIZED = 0x08,
    MEMBER_SAME_BOOK = 0x10,
    MEMBER_SAME_MTIME = 0x20,
    MEMBER_SAME_CTIME = 0x40,
    MEMBER_SAME_ENCODING = 0x80,
};

static inline void pack_put_label(struct bytes deflated_index, struct sink *out)
{
    sink_put(out, PACK_MAGIC, PACK_MAGIC_SIZE);
    sink_put_int(out, deflated_index.size, 4);
    sink_put_int(out, checksum(deflated_index), 8);
}

/* In place of an encoding. */
#define MEMBER_EVIDENCE_FOLLOWS 255

#endif
