/* Keeps a second writer out. The locks are on the root directory itself, since a sync tool may
 * replace any file of the store, and a lock would go with it. But GlusterFS and its kin keep a
 * directory's locks to one machine, so the format file, which sync tools have no cause to replace,
 * is locked as well. The locks end with their descriptors. */
#ifndef FS_STORE_DISK_WRITER_LOCK_H
#define FS_STORE_DISK_WRITER_LOCK_H

#include "fs/store/disk/context.h"

/* Returns -EBUSY if there is a writer, but waits for one that is only starting or closing. */
int writer_lock_take(struct store *store);

/* Takes the format file's lock anew, for a writer that has just made that file. */
int writer_lock_take_file(struct store *store);

/* The same for the lock that format 1's writers take, on their open state file. */
int writer_lock_take_format1(int state_fd);

/* A writer is serving once it has recovered the store, and until it begins to close. Readers then
 * know that the store has not crashed, and writers not to wait long. `state_fd` is format 1's, or
 * -1. */
int writer_lock_set_serving(const struct store *store, bool serving);
bool writer_is_serving(const struct store *store, int state_fd);

#endif
