/* The inner names of a directory: its packs, and two kinds of empty file that tell of them.
 *
 *     .densefs-pack-PACK
 *     .densefs-has-PACK[-VERSION]           the pack's marker
 *     .densefs-removed-PACK-KEY-VERSION     a tombstone: the member of that key has been removed
 *
 * A copy made without deleting, as by `rsync -a`, keeps what was removed from a plain folder, and
 * so it must keep a member whose tombstone arrives. Removing a member therefore also takes
 * something away: the marker is renamed to the tombstone's version. A tombstone is void beside a
 * marker that is older than it, which only such a copy has.
 *
 * A marker without a version also says that its pack should be there. */
#ifndef FS_STORE_DISK_PACK_NAMES_H
#define FS_STORE_DISK_PACK_NAMES_H

#include "fs/store/disk/identity.h"
#include "fs/store/disk/names.h"

/* Format 1's one pack has just this name, and a sync tool's conflict copies of it start so. */
#define PACK_NAME INNER_NAME "-pack"

enum inner_kind { INNER_PACK, INNER_MARKER, INNER_TOMBSTONE };

struct inner_name {
    enum inner_kind kind;
    uint64_t pack;
    uint64_t key;           /* of a tombstone: see member_key */
    struct version version; /* of a marker or a tombstone */
};

struct name inner_name_write(const struct inner_name *inner);

/* Returns false for any other name, such as a sync tool's for one of these that is on its way. */
bool inner_name_parse(const char *stored, struct inner_name *out);

#endif
