/* Removes the retired side files that nothing refers to. */
#ifndef FS_STORE_SWEEP_H
#define FS_STORE_SWEEP_H

#include "fs/store/store.h"

/* Looks at every file, and removes nothing unless it saw them all: -EAGAIN if one was moved
 * meanwhile, -EBADMSG if one is damaged. Returns how many were removed. `cancel` may be NULL. */
int sweep_side_files(struct store *store, const atomic_bool *cancel);

#endif
