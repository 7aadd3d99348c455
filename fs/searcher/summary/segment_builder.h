/* Turns sources into segments. Add neighbouring sources one after another, and flush at the end;
 * `save` gets each segment as it is finished. A builder is for one thread at a time. */
#ifndef FS_SEARCHER_SUMMARY_SEGMENT_BUILDER_H
#define FS_SEARCHER_SUMMARY_SEGMENT_BUILDER_H

#include "fs/searcher/summary/coverage.h"

struct segment_builder;

struct segment_builder_options {
    bool lean;             /* half the size, for a small store */
    struct timespec clock; /* the file system's, read before any of the sources */
    const atomic_bool *cancel;
    int (*save)(void *context, uint64_t id, struct bytes segment);
    void *context;
};

struct segment_builder *segment_builder_new(const struct segment_builder_options *options);
void segment_builder_free(struct segment_builder *builder);

/* Leaves out what is damaged, or has changed, or could still change and keep its stamp. */
int segment_builder_add(struct segment_builder *builder, struct source_reader *reader,
                        const struct summary_candidate *candidate);

/* Saves what has been added since the last segment. */
int segment_builder_flush(struct segment_builder *builder);

#endif
