/* Copies a plain tree into a store. */
#ifndef FS_BULK_COPY_IMPORT_H
#define FS_BULK_COPY_IMPORT_H

#include "codec/train.h"
#include "fs/bulk/job.h"
#include "fs/store/store.h"

struct import_options {
    int source;              /* an open directory, which is never changed */
    struct training recipe;  /* its origin is ORIGIN_AUTO or ORIGIN_CHOSEN */
    const char *search_name; /* a file of this name gets a note; may be NULL */
};

struct import_totals {
    atomic_ullong files; /* regular ones, each counted once */
    atomic_ullong bytes;
};

/* Nobody else may use the store meanwhile. A file of the store is replaced by one of the same name
 * in one step. What cannot be copied is a problem of the job, and the rest goes on. A recipe's
 * fault is put in `why`. */
int import_tree(struct store *store, const struct import_options *options, struct job *job,
                struct import_totals *out, struct sink *why);

#endif
