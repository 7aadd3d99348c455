/* A bounded, even selection of the blocks and small files of a tree, from which samples are drawn.
 * The same texts always give the same selection. */
#ifndef FS_BULK_TRAIN_SAMPLER_H
#define FS_BULK_TRAIN_SAMPLER_H

#include "codec/cluster.h"
#include "codec/train.h"
#include "fs/bulk/text.h"

struct sample_range {
    char *path; /* NULL once it is dropped */
    uint64_t offset;
    uint64_t priority;
    uint32_t size;
    int kind;
};

/* Starts as zeros. */
struct sampler {
    struct sink list;
    size_t path_bytes;
    uint64_t threshold; /* pieces of lesser priority are left out */
};

void sampler_free(struct sampler *sampler);

/* Offers a range that starts at a block. */
int sampler_add(struct sampler *sampler, const char *path, uint64_t offset, uint64_t size);

/* Forgets the pieces of the files for which `unwanted` holds. */
void sampler_drop(struct sampler *sampler, bool (*unwanted)(void *context, const char *path),
                  void *context);

/* About how many of the bytes offered are of a kind. All are of kind 0 until they are sorted. */
uint64_t sampler_population(const struct sampler *sampler, int kind);

/* The part of a piece that tells its kind. */
struct bytes excerpt_of(struct bytes sample_range);

/* Settles the clusters on the pieces, and gives each its kind. Returns the number of kinds. Here
 * and below, a piece that cannot be read is passed over. */
int sampler_sort(struct sampler *sampler, const struct root *root, struct job *job,
                 struct clusters *clusters);

/* Starts as zeros. */
struct drawn {
    struct sample sample;
    struct sink text;
    struct sink ends;
};

/* Reads pieces of a kind, evenly spread and of at most `limit` bytes in all. */
int sampler_draw(const struct sampler *sampler, const struct root *root, struct job *job, int kind,
                 size_t limit, struct drawn *out);
void drawn_free(struct drawn *drawn);

#endif
