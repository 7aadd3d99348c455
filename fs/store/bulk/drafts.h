/* The files that may be drafts or copies of one another, and the grammar made of those that are. */
#ifndef FS_STORE_BULK_DRAFTS_H
#define FS_STORE_BULK_DRAFTS_H

#include "fs/store/bulk/text.h"

/* Starts as zeros. */
struct drafts {
    struct sink list; /* of candidates; after drafts_build, of the grammar's texts */
    size_t path_bytes;
    bool insist;      /* the user asked for a grammar */
    uint64_t grammar; /* its id, once built */
};

void drafts_free(struct drafts *drafts);

/* Offers a whole file. Memory is bounded: the files that come too late are passed over. */
int drafts_add(struct drafts *drafts, const char *path, uint64_t size);

/* Builds a grammar and puts it on the shelf, if that is insisted on or clearly smaller. */
int drafts_build(struct drafts *drafts, struct store *store, const struct root *root,
                 struct job *job);

/* Whether the grammar has the file of this path. Takes a struct drafts. */
bool drafts_hold(void *drafts, const char *path);

/* Gives the extent of a file that the grammar has, unless it has changed since. */
bool drafts_find(const struct drafts *drafts, const char *path, uint64_t version,
                 struct extent *out);

#endif
