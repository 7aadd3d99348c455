/* For retraining, which is to leave no trace of deleted text: the places other than side files and
 * dead space where some can be. What has to stay is a problem of the job. */
#ifndef FS_BULK_OPTIMIZE_TRACES_H
#define FS_BULK_OPTIMIZE_TRACES_H

#include "fs/bulk/optimize/statistics.h"

/* Removes format 1's packs, once no stub needs them, and the copies that recovery has kept. */
int traces_remove(struct store *store, const struct statistics *statistics, struct job *job);

/* Tells of the old side files that are still there. */
int traces_report_side_files(struct store *store, struct job *job);

#endif
