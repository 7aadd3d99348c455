/* Picks the text that codebooks are trained on, in bounded memory however large the tree.
 *
 * sampler_add is told of all the text, and keeps an even selection of its ranges (blocks and
 * small files) without reading any. sampler_sort may then sort those into kinds, and
 * sampler_draw reads a sample of one kind. The same texts always give the same selection. For
 * one thread. */
#ifndef FS_BULK_TRAIN_SAMPLER_H
#define FS_BULK_TRAIN_SAMPLER_H

#include "codec/cluster.h"
#include "codec/train.h"
#include "fs/bulk/file_text.h"

struct sample_range {
    char *path;
    uint64_t offset;
    uint64_t priority;
    uint32_t size;
    int kind;
};

/* Starts as zeros. */
struct sampler {
    struct sink list; /* of struct sample_range */
    size_t path_bytes;
    uint64_t threshold; /* ranges of lesser priority are left out */
};

void sampler_free(struct sampler *sampler);

/* Offers a range that starts at a block. */
int sampler_add(struct sampler *sampler, const char *path, uint64_t offset, uint64_t size);

/* Forgets the ranges of the files for which `unwanted` holds. */
void sampler_drop(struct sampler *sampler, bool (*unwanted)(void *context, const char *path),
                  void *context);

/* About how many of the bytes offered are of a kind. All are of kind 0 until they are sorted. */
uint64_t sampler_population(const struct sampler *sampler, int kind);

/* The part of a range that tells its kind. */
struct bytes excerpt_of(struct bytes range);

/* Fits the clusters to the ranges, and gives each range its kind. Returns the number of kinds.
 * Here and below, a range that cannot be read is passed over. */
int sampler_sort(struct sampler *sampler, const struct tree_root *root, struct job *job,
                 struct clusters *clusters);

/* A sample, and the memory that it points into. Starts as zeros. */
struct drawn_sample {
    struct sample sample;
    struct sink text;
    struct sink ends;
};

/* Reads ranges of a kind, evenly spread and of at most `limit` bytes in all. */
int sampler_draw(const struct sampler *sampler, const struct tree_root *root, struct job *job,
                 int kind, size_t limit, struct drawn_sample *out);
void drawn_sample_free(struct drawn_sample *drawn);

#endif
