/* Tells one copy of a store from the others. Versions of files are stamped with the number, and the
 * state file and the summary are kept under it, so that those of another copy do no harm if a sync
 * tool brings them. A copy that gets a new number, as on another machine, loses only its summary.
 */
#ifndef FS_STORE_DISK_REPLICA_H
#define FS_STORE_DISK_REPLICA_H

#include "fs/store/disk/context.h"
#include "fs/store/disk/names.h"

/* Works the number out from the machine and the inner directory. Nothing is written. */
uint32_t replica_of(const struct store *store);

/* Whether the backing file system keeps a number and a ctime for each file, as FAT does not. */
bool store_keeps_inode_numbers(const struct store *store);

/* The directory of a replica's summary, in the inner directory. */
struct name summary_name(uint32_t replica);

#endif
