/* Turns sources into segments. One thread uses a digest at a time. */
#ifndef FS_STORE_SEARCH_DIGEST_H
#define FS_STORE_SEARCH_DIGEST_H

#include "fs/store/search/coverage.h"

struct digest;

struct digest_options {
    bool lean;             /* half the size, for a small store */
    struct timespec clock; /* the file system's, read before any of the sources */
    const atomic_bool *cancel;
    int (*save)(void *context, uint64_t id, struct bytes segment);
    void *context;
};

struct digest *digest_new(const struct digest_options *options);
void digest_free(struct digest *digest);

/* Leaves out what is damaged, or has changed, or could still change and keep its stamp. */
int digest_add(struct digest *digest, struct reader *reader, const struct subject *subject);

/* Saves what has been added since the last segment. */
int digest_flush(struct digest *digest);

#endif
