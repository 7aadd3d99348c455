/* What the two halves of the count share: statistics.c has the store as a whole, and counter.c its
 * directories. */
#ifndef FS_BULK_OPTIMIZE_COUNTER_H
#define FS_BULK_OPTIMIZE_COUNTER_H

#include "fs/bulk/links.h"
#include "fs/bulk/optimize/statistics.h"

struct statistics_counter {
    struct store *store;
    const struct work_filter *work_filter;
    struct job *job;
    struct statistics *statistics;
    struct links links;
    struct trail trail;
};

/* Adds a directory and its files to the statistics, and sets its marks and weight. */
int count_directory(struct statistics_counter *counter, struct tree_dir *directory);

/* The same as statistics_book, and finds out what the side file is if that has not been done. */
struct side_file_use *counter_book(const struct statistics_counter *counter, uint64_t id);

static inline uint64_t disk_use_of(const struct stat *status)
{
    return (uint64_t)status->st_blocks * S_BLKSIZE;
}

#endif
