/* Plans an update of the summary: which sources to summarize now, and which old segments to
 * drop. It changes nothing; summary.c carries the plan out.
 *
 * A large store has all its text summarized on disk. A smaller one has only that of the `word`
 * method, whose index the summary is, but may have all of it summarized in memory. Sources that
 * hardly shrink, are in a grammar, or may not be shared are left out, and as a rule tiny ones.
 * Nothing is planned until enough is missing to be worth the work. */
#ifndef FS_SEARCHER_SUMMARY_COVERAGE_H
#define FS_SEARCHER_SUMMARY_COVERAGE_H

#include "fs/searcher/source/source_reader.h"
#include "fs/searcher/summary/loaded_summary.h"

/* The summary takes at most one byte for this many of the text that it covers. */
#define TEXT_PER_SUMMARY_BYTE 20

/* A source that the summary may cover. */
struct summary_candidate {
    const struct scope_dir *dir;
    struct source *source;
    uint64_t text_size;     /* 0 if it is not to be summarized */
    bool word;              /* coded by the `word` method */
    struct records records; /* the old summary's, if they cover all of it */
};

struct coverage {
    bool whole; /* all text is summarized, and not only that of the `word` method */
    struct summary_candidate *candidates; /* those to summarize now */
    size_t count;
    uint64_t text_size; /* theirs */
    bool *dropped;      /* for each of the old segments */
};

enum coverage_goal {
    COVER_WHAT_LACKS,
    COVER_AFRESH,    /* `old` is only there to be dropped */
    COVER_IN_MEMORY, /* all of a store of middling size, if `old` lacks enough of it */
};

/* Runs on all cores, with a reader for each. `old` may be NULL. The coverage points into `scope`
 * and `old`. Free it also after a failure. */
int coverage_find(const struct scope *scope, struct source_reader *readers,
                  const struct summary *old, enum coverage_goal goal, const atomic_bool *cancel,
                  struct coverage *out);
void coverage_free(struct coverage *coverage);

#endif
