/* Finds the files that are versions or copies of one another, and builds one grammar of them.
 *
 * Add the candidates, call near_duplicates_build once, and then ask near_duplicates_find about
 * each file as it is encoded. Only the asking is safe from many threads. */
#ifndef FS_BULK_TRAIN_NEAR_DUPLICATES_H
#define FS_BULK_TRAIN_NEAR_DUPLICATES_H

#include "fs/bulk/file_text.h"

/* Starts as zeros. */
struct near_duplicates {
    struct sink list; /* of candidates; after near_duplicates_build, of the grammar's texts */
    size_t path_bytes;
    bool insist;      /* the user asked for a grammar */
    uint64_t grammar; /* its id, once built */
};

void near_duplicates_free(struct near_duplicates *set);

/* Offers a whole file. Memory is bounded: the files that come too late are passed over. */
int near_duplicates_add(struct near_duplicates *set, const char *path, uint64_t size);

/* Builds a grammar and adds it to the store, if that is insisted on or clearly smaller. */
int near_duplicates_build(struct near_duplicates *set, struct store *store,
                          const struct tree_root *root, struct job *job);

/* Whether the grammar has the file of this path. Takes a struct near_duplicates. */
bool near_duplicates_hold(void *set, const char *path);

/* Gives the extent of a file that the grammar has, unless it has changed since. */
bool near_duplicates_find(const struct near_duplicates *set, const char *path, uint64_t version,
                          struct extent *out);

#endif
