/* Settles what a crash left half done, so that from then on every fault is damage. */
#ifndef FS_STORE_RECOVER_H
#define FS_STORE_RECOVER_H

#include "fs/store/disk/context.h"

/* For the writer, before anything else uses the store. Needs no free space, and may itself be cut
 * short. After a clean close it only looks at the directory of side files. */
int recover(struct store *store);

#endif
