/* Recovery after a crash. Readers of an unclean store already pass over what was left half done;
 * this removes those remnants and marks the store clean, so that from then on every fault is
 * damage. */
#ifndef FS_STORE_RECOVER_H
#define FS_STORE_RECOVER_H

#include "fs/store/disk/context.h"

/* Starts the name of a copy, in the inner directory, of a file that was found without a header. */
#define HEADLESS_PREFIX "headless-"

/* For the writer, before anything else uses the store. Needs no free space, and may itself be cut
 * short. After a clean close it only looks at the directory of side files. */
int recover(struct store *store);

#endif
