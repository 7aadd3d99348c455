/* The inside of the matcher: the state of one call of matcher_run, and the steps that it takes.
 *
 * An occurrence belongs to the block that it starts in. For each block:
 *
 * 1. A scan finds the occurrences whose head (pattern.h) lies within the block.
 * 2. A test of the seam, the boundary with the next block, tells whether a head may cross it.
 * 3. A sweep decodes text and reads it in order, each byte at most once. It takes the needles that
 *    the first two steps deferred: those that may run past the block's end, and those whose
 *    candidates have cost too many comparisons. */
#ifndef SEARCH_MATCH_MATCH_RUN_H
#define SEARCH_MATCH_MATCH_RUN_H

#include <errno.h>
#include <pthread.h>

#include "codec/base/cancel.h"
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
    int64_t alike; /* what `fetch` returned */
    struct block block;

    /* The block decoded last, in memory that is allocated when first needed. */
    uint64_t decoded;
    uint8_t *text;

    /* How far hit_offset has come: the codewords of `block` that end before `symbol` hold `offset`
     * bytes of text. */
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
    return is_cancelled(run->matcher->cancel);
}

/* Leaves the occurrences of a needle that start in this block, from an offset on, to a sweep. */
static inline void run_defer(struct match_run *run, size_t needle, uint64_t from)
{
    if (!(run->deferred >> needle & 1) || from < run->deferred_from[needle])
        run->deferred_from[needle] = from;
    run->deferred |= 1u << needle;
}

/* If confirming has cost so much that a sweep is quicker, leaves the needle to a sweep of the whole
 * block and returns true. */
static inline bool run_defer_if_over_budget(struct match_run *run, size_t needle)
{
    if (run->budget >= 0)
        return false;
    run_defer(run, needle, run->index * BLOCK_TEXT_SIZE);
    run->sought &= ~(1u << needle);
    return true;
}

/* These return 0 to go on, or else what the run is to return. */

/* document_text.c: makes run->block the block asked for. */
int run_fetch(struct match_run *run, uint64_t index);
/* Copies text that lies within the document. */
int run_read(struct match_run *run, uint64_t offset, struct buffer out);

/* hit.c: calls the handler. */
int run_report(struct match_run *run, struct hit *hit);
/* The same from within a scan, after which run->block is again the block being scanned. */
int run_report_and_resume(struct match_run *run, struct hit *hit);

/* raw_block.c */
void raw_prepare(struct matcher *matcher);
int raw_search(struct match_run *run);

/* coded_block.c */
int coded_search(struct match_run *run, const struct plan *plan);

/* confirm.c: reports the occurrences whose anchor lies in the token whose codeword ends just before
 * the symbol `end`. */
int confirm_candidate(struct match_run *run, const struct plan *plan, size_t end);

/* seam.c: defers the needles whose head may cross the end of the block being scanned. */
void seam_prepare(struct matcher *matcher);
int seam_test(struct match_run *run);

/* text_sweep.c: reports the occurrences of the deferred needles that start before an offset. */
int sweep_deferred(struct match_run *run, uint64_t to);

#endif
