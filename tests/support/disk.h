/* A disk that counts every storage call, can fail any of them, and can afterwards show what names
 * and bytes a power cut at any moment might have left. Modes survive in order with the names. It
 * does not replay owners, times or extended attributes. */
#ifndef TESTS_SUPPORT_DISK_H
#define TESTS_SUPPORT_DISK_H

#include "tests/support/stores.h"

struct disk_faults {
    size_t first, count; /* these calls fail, counted from 0; a write is left torn */
    int error;           /* with -ENOSPC, only calls that need space fail */
};

/* Takes the place of `storage` for the store in a directory, whose present contents count as
 * durable from disk_moment() on. Aborts on failure. */
void disk_attach(const struct scratch *store, const struct disk_faults *faults);
/* Puts the real storage back. The record stays until the next attach. */
void disk_detach(void);
void disk_forget(void);

/* How many seeds a test is to try: FAULT_ROUNDS in the environment, or 1. */
uint64_t fault_rounds(void);

/* While paused, calls neither count nor fail. */
void disk_pause(bool paused);

/* How many calls there have been, reads included, and how many changes have been recorded. */
size_t disk_calls(void);
size_t disk_moment(void);

/* Writes into an empty directory what a power cut might leave after this many changes. Unsynced
 * sectors, lengths and names are kept or lost as the seed says; seed 0 keeps all, as a kill does.
 * To densefs the image is another replica, unless claim_state (planted.h) is called. */
void disk_cut_power(size_t moment, uint64_t seed, const struct scratch *image);

#endif
