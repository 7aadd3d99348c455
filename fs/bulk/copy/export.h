/* Copies a store out to a plain tree. */
#ifndef FS_BULK_COPY_EXPORT_H
#define FS_BULK_COPY_EXPORT_H

#include "fs/bulk/job.h"
#include "fs/store/store.h"

/* Works beside a writer. Nothing in the open directory `target` is replaced, and no symlink there
 * is followed. What cannot be copied whole is left out, as a problem of the job. */
int export_tree(struct store *store, int target, struct job *job);

#endif
