/* One search, from the scan of a scope to the report of what was found. */
#ifndef FS_SEARCHER_RUN_H
#define FS_SEARCHER_RUN_H

#include "fs/searcher/searcher.h"
#include "fs/searcher/source/reader.h"
#include "fs/searcher/summary/probe.h"

#define VERDICT_HIT 1

struct run {
    struct searcher *searcher;
    const struct search *search;
    struct query *query;
    struct scope *scope;
    struct probe probe;
    struct reader *readers;
    _Atomic int16_t *verdicts; /* for each entry of the scope: 0, VERDICT_HIT or an error */
};

static inline bool run_is_cancelled(const struct run *run)
{
    return run->search->cancel && *run->search->cancel;
}

/* Call between steps: lets a save that is under way have the core first. */
void searcher_give_way(struct searcher *searcher);

/* Whether one file's error is reason to search no more. */
bool run_is_ended_by(const struct run *run, int error);

/* Fills in the verdicts, on all cores. */
int find_verdicts(struct run *run);

/* Tells the listener, in order. Returns as searcher_run does. */
int report_verdicts(struct run *run, const struct listener *listener);

/* query_matches, for reader_apply. */
int answers_query(void *query, struct document *document);

#endif
