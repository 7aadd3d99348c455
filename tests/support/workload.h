/* Every kind of operation on a few files, loose and packed, upkeep's too, on a disk that may fail.
 * A script goes through each thing that can happen to a member, and random steps follow it. After
 * each step, the store must show what timeline.h has been told. */
#ifndef TESTS_SUPPORT_WORKLOAD_H
#define TESTS_SUPPORT_WORKLOAD_H

#include "tests/support/disk.h"
#include "tests/support/timeline.h"

/* Makes a store in an empty directory, works on it and closes it. Returns the moment from which the
 * store exists. */
size_t workload_run(uint64_t seed, size_t random_steps, const struct disk_faults *faults,
                    const struct scratch *scratch);

/* Fails the test unless a search finds the files that hold a word which half of all writes end in.
 */
void workload_check_search(struct store *store, const struct inventory *inventory);

void workload_forget(void);

#endif
