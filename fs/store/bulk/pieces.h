/* A bounded, even selection of the blocks and small files of a tree, from which samples are drawn.
 * The same texts always give the same selection. */
#ifndef FS_STORE_BULK_PIECES_H
#define FS_STORE_BULK_PIECES_H

#include "codec/cluster.h"
#include "codec/train.h"
#include "fs/store/bulk/text.h"

struct piece {
    char *path; /* NULL once it is dropped */
    uint64_t offset;
    uint64_t priority;
    uint32_t size;
    int kind;
};

/* Starts as zeros. */
struct pieces {
    struct sink list;
    size_t path_bytes;
    uint64_t threshold; /* pieces of lesser priority are left out */
};

void pieces_free(struct pieces *pieces);

/* Offers a range that starts at a block. */
int pieces_add(struct pieces *pieces, const char *path, uint64_t offset, uint64_t size);

/* Forgets the pieces of the files for which `unwanted` holds. */
void pieces_drop(struct pieces *pieces, bool (*unwanted)(void *context, const char *path),
                 void *context);

/* About how many of the bytes offered are of a kind. All are of kind 0 until they are sorted. */
uint64_t pieces_population(const struct pieces *pieces, int kind);

/* The part of a piece that tells its kind. */
struct bytes excerpt_of(struct bytes piece);

/* Settles the clusters on the pieces, and gives each its kind. Returns the number of kinds. Here
 * and below, a piece that cannot be read is passed over. */
int pieces_sort(struct pieces *pieces, const struct root *root, struct job *job,
                struct clusters *clusters);

/* Starts as zeros. */
struct drawn {
    struct sample sample;
    struct sink text;
    struct sink ends;
};

/* Reads pieces of a kind, evenly spread and of at most `limit` bytes in all. */
int pieces_draw(const struct pieces *pieces, const struct root *root, struct job *job, int kind,
                size_t limit, struct drawn *out);
void drawn_free(struct drawn *drawn);

#endif
