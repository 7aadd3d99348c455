/* One search, from the directories that it covers to the report of what was found.
 *
 *     scope                the directories that the caller may search        source/scope.h
 *      '- scope_dir        one of them: its path and its place in the tree
 *          '- snapshot     its entries, kept until the directory changes     source/snapshot.h
 *              '- source   a loose file, or a bundle of up to 32 neighbours in the pack
 *                  |
 *                  |  less what the summary rules out                        summary/probe.h
 *                  v
 *     task                 a bundle, a file, or part of a large file         tasks.c
 *                  |
 *                  |  opened as a document, from the cache or the store      source/source_reader.h
 *                  v
 *     verdict              for each entry: no hit, a hit or an error
 *                  |
 *                  v
 *     listener             told in order of paths, with lines if wanted      report.c
 *
 * Tasks run on all cores, in any order. A query of several terms, an XML query, and the listing
 * of lines use one core for each file. */
#ifndef FS_SEARCHER_SEARCH_RUN_H
#define FS_SEARCHER_SEARCH_RUN_H

#include "codec/base/cancel.h"
#include "fs/searcher/searcher.h"
#include "fs/searcher/source/source_reader.h"
#include "fs/searcher/summary/probe.h"

#define VERDICT_HIT 1

struct search_run {
    struct searcher *searcher;
    const struct search *search;
    struct query *query;
    struct scope *scope;
    struct summary_probe probe;
    struct source_reader *readers; /* one for each worker */
    _Atomic int16_t *verdicts;     /* for each entry of the scope: 0, VERDICT_HIT or an error */
};

static inline bool run_is_cancelled(const struct search_run *run)
{
    return is_cancelled(run->search->cancel);
}

/* Call between steps: lets a save that is under way have the core first. */
void searcher_give_way(struct searcher *searcher);

/* Whether one file's error is reason to search no more. */
bool run_is_ended_by(const struct search_run *run, int error);

/* Fills in the verdicts, on all cores. */
int find_verdicts(struct search_run *run);

/* Tells the listener, in order. Returns as searcher_run does. */
int report_verdicts(struct search_run *run, const struct listener *listener);

/* query_matches, for source_reader_apply. */
int answers_query(void *query, struct document *document);

#endif
