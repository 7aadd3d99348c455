/* A disk that counts every storage call, can fail any of them, and can afterwards show what names
 * and bytes a power cut at any moment might have left. It does not replay modes, owners, times or
 * extended attributes. */
#ifndef TESTS_SUPPORT_DISK_H
#define TESTS_SUPPORT_DISK_H

#include "tests/support/stores.h"

struct disk_faults {
    size_t first, count; /* these calls fail, counted from 0; a write is left torn */
    int error;           /* with -ENOSPC, only calls that need space fail */
    bool no_punch;
};

/* Takes the place of `storage` for the store in an empty directory. Aborts on failure. */
void disk_attach(const struct scratch *store, const struct disk_faults *faults);
/* Puts the real storage back. The record stays until the next attach. */
void disk_detach(void);
void disk_forget(void);

/* While paused, calls neither count nor fail. */
void disk_pause(bool paused);

/* How many calls there have been, reads included, and how many changes have been recorded. */
size_t disk_calls(void);
size_t disk_moment(void);

/* Writes into an empty directory what a power cut might leave after this many changes. Unsynced
 * sectors, lengths and names are kept or lost as the seed says; seed 0 keeps all, as a kill does.
 * Calls `visit` with the path and original inode of each regular file. */
void disk_cut_power(size_t moment, uint64_t seed, const struct scratch *image,
                    void (*visit)(void *context, const char *path, ino_t inode), void *context);

#endif
