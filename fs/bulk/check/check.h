/* Verifies a whole store, and mends what can be mended. Deletes nothing but derived data. */
#ifndef FS_BULK_CHECK_CHECK_H
#define FS_BULK_CHECK_CHECK_H

#include "fs/store/store.h"

enum check_verdict {
    VERDICT_DAMAGED,
    VERDICT_REPAIRED,
    VERDICT_UNCHECKED, /* could not be read, for another reason than damage */
    VERDICT_MISSING,   /* a pack or a side file, which may yet arrive */
    VERDICT_PLAIN,     /* a file that densefs did not write */
    VERDICT_CONFLICT,  /* this and the next are no faults */
    VERDICT_NOTE,
    VERDICTS
};

struct check_options {
    bool repair;      /* needs a writable store */
    bool accept_loss; /* with `repair`: stop waiting for what is missing, short or unreadable */
    void *context;
    /* `path` is the user's path, or that of an inner file, below the store's root. */
    void (*report)(void *context, enum check_verdict verdict, const char *path, const char *detail);
    void (*progress)(void *context, uint64_t files); /* may be NULL */
};

struct check_totals {
    uint64_t files;
    uint64_t bytes; /* of the sound files' text */
    uint64_t verdicts[VERDICTS];
};

/* Decodes every block, and reads both copies of whatever has two. Beside a live writer it sees each
 * file at some moment of the run. Returns an error only if it could not go on. */
int check_store(struct store *store, const struct check_options *options,
                struct check_totals *totals);

#endif
