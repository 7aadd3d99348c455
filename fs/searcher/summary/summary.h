/* The summary: derived data that lets a search pass over files without reading them.
 *
 * Text is cut into groups of about 100 KB, and each group gets a Bloom filter of its 5-byte
 * grams. A group that lacks a gram of the pattern cannot hold it; shorter patterns gain nothing.
 * Records say which blocks and files went into which group, under their source's stamp. Any
 * change alters the stamp, so a changed file is simply searched.
 *
 *     coverage          chooses the sources to summarize, and the old segments to drop
 *     segment_builder   reads those sources and makes segments
 *     segment           one file of the summary: up to 512 groups, and their records
 *     loaded_summary    the records of all segments, in memory
 *     probe             tests a query against the filters
 *     outline           which sources each directory has, so that it need not be read
 *
 * Each replica writes only its own summary, so copies that are synced do not fight over one.
 */
#ifndef FS_SEARCHER_SUMMARY_SUMMARY_H
#define FS_SEARCHER_SUMMARY_SUMMARY_H

#include "fs/store/store.h"

/* Brings the summary up to date, if the store is large enough to want one or has files of the
 * `word` method, and removes it otherwise. Writes nothing if there is nothing to gain. With
 * `afresh`, keeps nothing of the old one, nor other replicas'. `cancel` and `progress` may be NULL.
 */
int summary_update(struct store *store, bool afresh, const atomic_bool *cancel,
                   void (*progress)(void *context, uint64_t done, uint64_t total), void *context);

/* Summarizes a store of middling size without writing to it. Gives NULL if the store is too small,
 * remote, or too large for the allowance of memory, or if `old`, which may be NULL, still covers
 * nearly all of it. It makes a warm search about 1.2 times as fast. */
struct summary;
int summary_make_in_memory(struct store *store, const struct summary *old, size_t allowance,
                           const atomic_bool *cancel, struct summary **out);

/* Verifies the summary's files, and returns how many are damaged. With `repair`, removes those. */
int summary_verify(struct store *store, bool repair);

/* Removes this replica's summary. */
int summary_remove(struct store *store);

#endif
