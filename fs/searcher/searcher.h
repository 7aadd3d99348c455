/* Runs queries over a store. Make one searcher for a store, and call searcher_run with a search
 * and a listener. Safe to use from many threads. search_run.h shows how a search works. */
#ifndef FS_SEARCHER_SEARCHER_H
#define FS_SEARCHER_SEARCHER_H

#include "fs/searcher/source/access.h"
#include "fs/store/store.h"
#include "search/query.h"

#define SEARCHER_CACHE_DEFAULT ((size_t)256 << 20)

struct searcher;

/* Observes the store until freed. Keeps at most `cache_size` bytes of streams and indexes between
 * searches, and with a cache has the kernel watch what it reads. Reads nothing yet, and starts no
 * thread. */
int searcher_new(struct store *store, size_t cache_size, struct searcher **out);
void searcher_free(struct searcher *searcher);

/* Lets a searcher that has a cache work in the background, after a search, to speed up the next. */
int searcher_expect_many(struct searcher *searcher);

struct search {
    const char *directory; /* the user's path below the root; "" is the root */
    const struct term *terms;
    size_t term_count;
    const struct caller *caller;
    const atomic_bool *cancel; /* may be NULL */

    struct sink why;        /* set if the query is refused, as by query_new; the caller frees it */
    struct query *plan;     /* NULL, or set by searcher_keep_plan */
    uint64_t malformed_xml; /* set to how many files were passed over as such */
};

/* Called on the searching thread, in strcmp order of paths, which are relative to the searched
 * directory and end in an uncounted NUL. Any may be NULL. A nonzero result ends the search. */
struct listener {
    void *context;
    bool counts; /* count the lines even without on_line */
    int (*on_line)(void *context, struct bytes path, const struct line *line);
    /* Follows the file's lines. `lines` is 0 unless they were asked for. */
    int (*on_file)(void *context, struct bytes path, uint64_t lines);
    /* A file or directory could not be searched. */
    int (*on_trouble)(void *context, struct bytes path, int error);
};

/* Searches the files that the caller could find and open. Goes on past trouble, unless a regex
 * reaches its match limit, and then returns the first such error: -EBADMSG for damage. */
int searcher_run(struct searcher *searcher, struct search *search, const struct listener *listener);

/* Returns 1 if searcher_run would list this path, 0 if not, or an error. Reads no other file. */
int searcher_test(struct searcher *searcher, struct search *search, const char *path);

/* Planning a query takes far longer than testing a small file. Between these two calls, all uses
 * of a search share one plan, and side files that are removed stay in memory. */
int searcher_keep_plan(struct searcher *searcher, struct search *search);
void searcher_drop_plan(struct searcher *searcher, struct search *search);

/* While this number stays the same, so does every answer. Take it before searching. What another
 * program changes counts at once where the kernel tells of it, and otherwise within FOLLOW_MS. */
uint64_t searcher_version(struct searcher *searcher);

#endif
