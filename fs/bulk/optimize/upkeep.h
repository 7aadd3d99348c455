/* A mount's background thread: commits and checkpoints after writes, and optimizes when idle. */
#ifndef FS_BULK_OPTIMIZE_UPKEEP_H
#define FS_BULK_OPTIMIZE_UPKEEP_H

#include "fs/store/store.h"

struct upkeep;

/* The environment variable that gives the idle time in milliseconds, and so scales every delay,
 * that of checkpoints too. */
#define UPKEEP_IDLE_VARIABLE "DENSEFS_IDLE_MS"

/* Observes the store until stopped. Without
 * `optimize` it only commits and checkpoints. */
int upkeep_start(struct store *store, bool optimize, struct upkeep **out);

/* Returns promptly, whatever the thread was doing. */
void upkeep_stop(struct upkeep *upkeep);

/* Lets the caller optimize in upkeep's place, until it yields. Waits for upkeep to give way, and
 * returns -EBUSY if another caller has the place. */
int upkeep_take_over(struct upkeep *upkeep);
void upkeep_yield(struct upkeep *upkeep);

#endif
