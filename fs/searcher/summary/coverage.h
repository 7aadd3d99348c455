/* Finds out what the summary should cover, and which of its segments are still worth keeping. */
#ifndef FS_SEARCHER_SUMMARY_COVERAGE_H
#define FS_SEARCHER_SUMMARY_COVERAGE_H

#include "fs/searcher/source/reader.h"
#include "fs/searcher/summary/loaded.h"

/* The summary takes at most one byte for this many of the text that it covers. */
#define TEXT_A_SUMMARY_BYTE 20

struct subject {
    const struct visit *visit;
    struct source *source;
    uint64_t text_size; /* 0 if it is not to be summarized */
    bool word;
    struct records records; /* none unless they are whole */
};

struct coverage {
    bool whole;               /* all text is summarized, and not only that of the `word` method */
    struct subject *subjects; /* those to summarize now */
    size_t count;
    uint64_t text_size; /* theirs */
    bool *dropped;      /* for each of the old segments */
};

enum coverage_goal {
    COVER_WHAT_LACKS,
    COVER_AFRESH,    /* `old` is only there to be dropped */
    COVER_IN_MEMORY, /* all of a store of middling size, if `old` lacks enough of it */
};

/* `old` may be NULL. Free the coverage also after a
 * failure. */
int coverage_find(const struct scope *scope, struct reader *readers, const struct summary *old,
                  enum coverage_goal goal, const atomic_bool *cancel, struct coverage *out);
void coverage_free(struct coverage *coverage);

#endif
