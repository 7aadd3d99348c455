/* Sorts texts into a bounded number of kinds, each of which is worth a codebook.
 *
 * From one thread, call clusters_add with excerpts of all the text, and then clusters_finish. After
 * that, clusters_find tells the kind of any text. */
#ifndef CODEC_CLUSTER_H
#define CODEC_CLUSTER_H

#include "codec/base/bytes.h"

#define CLUSTERS_MAX 12
#define CLUSTER_NONE (-1)
/* More of a text than this says nothing more about its kind. */
#define CLUSTER_EXCERPT_SIZE 4096

struct clusters;

int clusters_new(struct clusters **out);
void clusters_free(struct clusters *clusters);

/* Shows an excerpt that stands for `weight` bytes. Memory stays bounded however many are shown. */
int clusters_add(struct clusters *clusters, struct bytes excerpt, uint64_t weight);

/* Fixes the kinds, and returns how many there are, or -ENOMEM. */
int clusters_finish(struct clusters *clusters);

/* The kind of an excerpt, or CLUSTER_NONE if it will not shrink. Safe from many threads. */
int clusters_find(const struct clusters *clusters, struct bytes excerpt);

#endif
