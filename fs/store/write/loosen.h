/* Turns a member into a loose file, as it must be before it is changed. The loose file has the same
 * id and version, and a loose file wins such a tie, so the pack stays as it is. It is written and
 * synced in the inner directory first, and takes its name in one step. For fs/store alone. */
#ifndef FS_STORE_WRITE_LOOSEN_H
#define FS_STORE_WRITE_LOOSEN_H

#include "fs/store/write/location.h"

/* Writes an open member or stub as an unfinished file, which records this identity. Returns a
 * descriptor for reading and writing. */
int loosen_write(const struct stored_file *member, const struct identity *identity,
                 struct name *unfinished);

/* These two need the names lock, exclusive. */

/* Gives that file the location's name, which `entry` has now, and makes that durable. */
int loosen_install(struct location *location, const struct dir_entry *entry,
                   const char *unfinished);

/* Makes real files, under their conflict names, of the other versions of the location's name. That
 * has to precede any change to the name, which would supersede those that this replica made. */
int loosen_conflicts(struct location *location);

#endif
