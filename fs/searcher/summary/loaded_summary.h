/* The tables of all the summary's segments, loaded: which groups hold what. Immutable, and shared
 * by counting. One that is out of date rules out less, but never wrongly. */
#ifndef FS_SEARCHER_SUMMARY_LOADED_SUMMARY_H
#define FS_SEARCHER_SUMMARY_LOADED_SUMMARY_H

#include "fs/searcher/summary/segment.h"
#include "fs/store/store.h"

struct summary {
    atomic_uint references;
    int dir;                  /* -1 for one in memory */
    uint64_t listing;         /* a checksum of the directory's names */
    struct segment *segments; /* in which one that could not be loaded has no groups */
    size_t segment_count;
    uint32_t groups;
    struct record *records; /* by stamp, and then by first item */
    size_t record_count;
    uint32_t *buckets; /* where the records start, for each value of a stamp's top bits */
    unsigned bucket_bits;
};

/* One source's. They may overlap, and leave gaps. */
struct records {
    const struct record *at;
    size_t count;
};

/* Gives a reference to `known`, which may be NULL, if that is still current. Returns -ENOENT if
 * this replica has no summary. */
int summary_load(struct store *store, struct summary *known, struct summary **out);
/* The same, but a replica that has none yet, such as a fresh copy, takes the latest of another's.
 * That holds for the members of packs. */
int summary_load_any(struct store *store, struct summary *known, struct summary **out);

/* Calls `visit` with the name and status of the summary directory of each other replica. */
int summaries_of_others(struct store *store,
                        void (*visit)(void *context, const char *name, const struct stat *status),
                        void *context);

/* Loads an array of segments, which it takes out of the sink unless memory runs out first. */
int summary_of_segments(int dir, struct sink *segments, struct summary **out);

void summary_release(struct summary *summary);

/* `summary` may be NULL. */
struct records summary_records(const struct summary *summary, uint64_t stamp);

/* Whether every item of the source is in some record. */
bool records_are_whole(struct records records);

#endif
