/* Makes a store as small as it will get: trains side files, recodes blocks, gathers small files
 * into packs, and drops dead space and side files that have long been unused. Does nothing while a
 * pack or a side file is missing. Safe while the store is in use, but only one call may run on it
 * at a time. */
#ifndef FS_BULK_OPTIMIZE_OPTIMIZE_H
#define FS_BULK_OPTIMIZE_OPTIMIZE_H

#include "codec/train.h"
#include "fs/bulk/optimize/statistics.h"

#define OPTIMIZING_DEFAULT ((struct optimize_options){.recipe = {.origin = ORIGIN_AUTO}})

struct optimize_options {
    /* With ORIGIN_CHOSEN every file takes it. With ORIGIN_AUTO the user's earlier choices stay. */
    struct training recipe;
    bool retrain; /* replace every side file, so that no trace of deleted text is left */

    /* For idle upkeep. */
    struct work_filter work_filter;
    bool ignore_misfits; /* train for fresh text only */
};

struct optimize_outcome {
    uint64_t disk_before, disk_after;
    uint64_t files, text; /* in the directories that were looked at */
    uint64_t fresh;       /* of that text, what was fresh */
    bool changed;
    bool postponed;  /* some files were too recent */
    bool stalled;    /* nothing was done, since a pack or a side file is missing */
    bool unfinished; /* something is left that only a pass over the whole store would see */
};

/* What has to be left as it is, such as a damaged file, is a problem of the job, and the rest goes
 * on. A recipe's fault is put in `why`. */
int optimize(struct store *store, const struct optimize_options *optimizing, struct job *job,
             struct optimize_outcome *out, struct sink *why);

#endif
