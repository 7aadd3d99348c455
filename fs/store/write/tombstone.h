/* Removes members from a directory's view, and packs from its disk. disk/pack_names.h explains
 * tombstones and markers. These need the names lock, exclusive, and no free blocks. For fs/store
 * alone. */
#ifndef FS_STORE_WRITE_TOMBSTONE_H
#define FS_STORE_WRITE_TOMBSTONE_H

#include "fs/store/write/location.h"

/* Removes the members of the location's name, but for those that show under conflict names. If it
 * is a conflict name, the member that it hides goes too. */
int remove_members(struct location *location);

/* Removes those too. */
int remove_all_members(struct location *location);

/* Removes a member that shows under a conflict name, and the older versions that it hides. */
int remove_conflict(struct location *location, const struct member *member);

/* Removes a pack of the location's directory, with its markers and tombstones. */
int remove_pack(struct location *location, const struct set_pack *pack);

/* Removes the markers and tombstones of packs that are gone, unless they still remove a member. */
int remove_orphans(struct location *location);

/* Makes the empty file of a marker or a tombstone. One that is there already will do. */
int make_inner_name(const struct location *location, const struct inner_name *inner);

#endif
