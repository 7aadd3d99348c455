/* Removes the retired side files that nothing refers to. */
#ifndef FS_BULK_OPTIMIZE_GARBAGE_H
#define FS_BULK_OPTIMIZE_GARBAGE_H

#include "fs/store/store.h"

/* Looks at every file, and removes nothing unless it saw them all: -EAGAIN if one was moved
 * meanwhile, -EBADMSG if one is damaged. Returns how many were removed. `cancel` may be NULL. */
int garbage_collect_side_files(struct store *store, const atomic_bool *cancel);

#endif
