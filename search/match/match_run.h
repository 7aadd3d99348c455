/* One call of matcher_run, and the parts that it is made of.
 *
 * An occurrence belongs to the block that it starts in. The scan of that block finds it if its
 * head lies within the block, and the test of the block's seam if not. Both leave whatever cannot
 * be settled cheaply within the block to a sweep, which reads each byte of text at most once. */
#ifndef SEARCH_MATCH_MATCH_RUN_H
#define SEARCH_MATCH_MATCH_RUN_H

#include <errno.h>
#include <pthread.h>

#include "search/match/plan.h"

#define NO_BLOCK UINT64_MAX

struct matcher {
    _Atomic(struct prepared *) prepared; /* read without the lock */
    pthread_mutex_t lock;                /* held to add to that list */
    const atomic_bool *cancel;
    struct patterns patterns;
    uint8_t raw_anchors[NEEDLES_MAX];
    struct filter raw_filter;
    struct byte_set pairs[BYTE_VALUES]; /* for each byte, those that follow it in some head */
};

struct text_sweep {
    uint64_t at;    /* how far the text has been read */
    uint64_t state; /* of the partial matches there */
};

struct match_run {
    struct matcher *matcher;
    struct document *document;
    hit_handler handler;
    void *context;

    /* The block fetched last. A handler may have made it invalid. */
    uint64_t fetched;
    int64_t alike;
    struct block block;

    /* The block decoded last, in memory that is allocated when first needed. */
    uint64_t decoded;
    uint8_t *text;

    /* How much text the codewords of a block hold that end before a batch of ranks. */
    struct offset_cursor {
        uint64_t block;
        size_t symbol, offset;
    } cursor;

    /* The block being scanned, and how many more bytes may be compared to confirm candidates. */
    uint64_t index;
    struct block scanned; /* as it was before a handler ran */
    ptrdiff_t budget;

    /* Sets of needles. The arrays are valid only for their members, so they need no clearing. */
    uint32_t sought;   /* still looked for by the scan of this block */
    uint32_t deferred; /* to be swept for after it */
    uint32_t swept;
    uint64_t deferred_from[NEEDLES_MAX];
    struct text_sweep sweeps[NEEDLES_MAX];
};

struct hit {
    struct match_run *run;
    size_t needle;
    bool in_stream;  /* it is known only by a codeword of the block being scanned */
    size_t symbol;   /* where that starts */
    ptrdiff_t start; /* the position in the needle of its token's first byte */
    uint64_t offset; /* otherwise */
};

static inline bool run_cancelled(const struct match_run *run)
{
    const atomic_bool *cancel = run->matcher->cancel;
    return cancel && atomic_load_explicit(cancel, memory_order_relaxed);
}

/* Leaves the occurrences of a needle that start in this block, from an offset on, to a sweep. */
static inline void run_defer(struct match_run *run, size_t needle, uint64_t from)
{
    if (!(run->deferred >> needle & 1) || from < run->deferred_from[needle])
        run->deferred_from[needle] = from;
    run->deferred |= 1u << needle;
}

/* Whether confirming has cost so much that a sweep of the block is quicker, which is then due. */
static inline bool run_defer_if_over_budget(struct match_run *run, size_t needle)
{
    if (run->budget >= 0)
        return false;
    run_defer(run, needle, run->index * BLOCK_TEXT_SIZE);
    run->sought &= ~(1u << needle);
    return true;
}

/* These return 0 to go on, or else what the run is to return. */

/* text.c: makes run->block the block asked for. */
int run_fetch(struct match_run *run, uint64_t index);
/* Copies text that lies within the document. */
int run_read(struct match_run *run, uint64_t offset, struct buffer out);

/* hit.c */
int run_report(struct match_run *run, struct hit *hit);
/* The same from within a scan, after which run->block is again the block being scanned. */
int run_report_and_resume(struct match_run *run, struct hit *hit);

/* raw.c */
void raw_prepare(struct matcher *matcher);
int raw_search(struct match_run *run);

/* coded.c */
int coded_search(struct match_run *run, const struct plan *plan);

/* confirm.c: tries each way in which the token whose codeword ends before a symbol holds an anchor.
 */
int confirm_candidate(struct match_run *run, const struct plan *plan, size_t end);

/* seam.c: defers the needles whose head may cross the end of the block being scanned. */
void seam_prepare(struct matcher *matcher);
int seam_test(struct match_run *run);

/* sweep.c: reports the occurrences of the deferred needles that start before an offset. */
int sweep_deferred(struct match_run *run, uint64_t to);

#endif
