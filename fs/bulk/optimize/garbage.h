/* Deals with the retired side files that nothing refers to: marks them as unused, and removes those
 * that have been so for a month. */
#ifndef FS_BULK_OPTIMIZE_GARBAGE_H
#define FS_BULK_OPTIMIZE_GARBAGE_H

#include "fs/store/store.h"

/* Looks at every backing file and every member of every pack, also those that do not show, since a
 * backup or a sync may bring them to light. Does nothing unless it saw them all: -EAGAIN if one was
 * moved meanwhile, -EBADMSG if one is damaged, -ENOLINK if a pack is missing. With `at_once`, waits
 * no month. Returns how many were marked or removed. `cancel` may be NULL. */
int garbage_collect_side_files(struct store *store, bool at_once, const atomic_bool *cancel);

#endif
