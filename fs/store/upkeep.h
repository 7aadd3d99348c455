/* A mount's background thread: commits and checkpoints after writes, and optimizes when idle. */
#ifndef FS_STORE_UPKEEP_H
#define FS_STORE_UPKEEP_H

#include "fs/store/store.h"

struct upkeep;

/* Takes the store's on_activity. Without `optimize` it only commits and checkpoints. */
int upkeep_start(struct store *store, bool optimize, struct upkeep **out);

/* Returns promptly, whatever the thread was doing. */
void upkeep_stop(struct upkeep *upkeep);

#endif
