/* Tells what a file is that lies in a store and cannot be read as one of its files. */
#ifndef FS_BULK_FOREIGN_H
#define FS_BULK_FOREIGN_H

#include "fs/store/disk/walk.h"

/* Whether it is a backing file with zeros, or nothing, where the header would start. */
bool foreign_is_blank(const struct walk_entry *entry);

/* Whether a file that gave this error is a sync tool's, and so no fault. Such a tool's files are
 * plain, or are copies of ours that it has not finished. The user's own may have the same names, in
 * a packed .git for one, and damage to those counts. */
bool foreign_is_sync_tools(const struct walk_entry *entry, int error);

#endif
