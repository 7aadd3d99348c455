/* What the summary rules out for one query. probe_init tests the query's grams against every
 * group, on all cores. The other calls then read only memory, and are safe from many threads. */
#ifndef FS_SEARCHER_SUMMARY_PROBE_H
#define FS_SEARCHER_SUMMARY_PROBE_H

#include "fs/searcher/summary/loaded_summary.h"
#include "search/query.h"

struct summary_probe {
    const struct summary *summary; /* NULL if nothing is ruled out */
    uint32_t *lacks; /* for each group, a bit for each term of which no needle starts there */
    bool rules_out_most;
};

/* `summary` may be NULL. What cannot be read of it rules nothing out. Any text may also be in one
 * of the `chosen` encodings. */
void probe_init(struct summary_probe *probe, const struct summary *summary, struct query *query,
                uint64_t chosen, const atomic_bool *cancel);
void probe_destroy(struct summary_probe *probe);

/* A bit for each file of a bundle that cannot answer the query. */
uint32_t probe_bundle(const struct summary_probe *probe, uint64_t stamp);

/* Whether no file of a source can answer the query. */
bool probe_source(const struct summary_probe *probe, uint64_t stamp);

/* Moves `first` past the blocks of a file in which no needle starts, but not past `end`. Returns
 * the end of the run of blocks from there on that must be searched. */
uint64_t probe_blocks(const struct summary_probe *probe, struct records records, uint64_t *first,
                      uint64_t end);

#endif
