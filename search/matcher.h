/* Finds any of a few byte strings, the needles, in documents. It works on the codewords, over every
 * parse and across the seams between blocks.
 *
 * Make one matcher for a search, and call matcher_run for each document, from any number of
 * threads. The matcher makes a plan for each codebook that it meets; match/plan.h explains how, and
 * grammar/finder.h does so for grammars. The codebooks and grammars must outlive the matcher. */
#ifndef SEARCH_MATCHER_H
#define SEARCH_MATCHER_H

#include <stdatomic.h>

#include "search/document.h"

#define NEEDLES_MAX 32
/* A needle that has byte sets is no longer than this. */
#define NEEDLE_SETS_MAX 64

struct byte_set {
    uint64_t bits[4];
};

static inline void byte_set_add(struct byte_set *set, uint8_t byte)
{
    set->bits[byte >> 6] |= UINT64_C(1) << (byte & 63);
}

static inline bool byte_set_has(const struct byte_set *set, uint8_t byte)
{
    return set->bits[byte >> 6] >> (byte & 63) & 1;
}

struct needle {
    struct bytes text;           /* not empty */
    const struct byte_set *sets; /* NULL, or for each byte of text the bytes accepted there */
    bool odd; /* for indexes: it matters only in text of which query_text_is_odd holds */
};

struct matcher;
struct hit;

/* Returns 0 to go on. Anything else ends the run, which returns it. */
typedef int (*hit_handler)(void *context, struct hit *hit);

/* Copies the needles. `cancel` may be NULL; once it is set, runs end in -ECANCELED. */
int matcher_new(const struct needle *needles, size_t count, const atomic_bool *cancel,
                struct matcher **out);
void matcher_free(struct matcher *matcher);

/* Makes the plan for a codebook ahead of need. If that fails, a run tries again. */
void matcher_expect(struct matcher *matcher, const struct codebook *book);

/* Reports, at least once and in no set order within a block, every occurrence that starts in
 * blocks [first, end). It may report true ones just outside them too. With no handler it returns
 * 1 at the first, which is the quickest way to ask. Returns 0 at the end, or a negative errno. */
int matcher_run(struct matcher *matcher, struct document *document, uint64_t first, uint64_t end,
                hit_handler handler, void *context);

/* Decodes no more than the document's first bytes, of which it has at least head.size. */
int document_head(struct document *document, struct buffer head);

/* The rest is for handlers, which may also fetch blocks of the document themselves. */

/* Which needle was found. */
size_t hit_needle(const struct hit *hit);

/* Decodes the occurrence, and `before` and `after` bytes around it, or as many as the document
 * has, in place of the contents of text. Returns where in text the occurrence starts. */
ssize_t hit_text(struct hit *hit, size_t before, size_t after, struct sink *text);

/* Where in the document the occurrence starts. This can cost a pass over the block's codewords. */
int64_t hit_offset(struct hit *hit);

/* Indexes a codebook if that takes no more memory than the allowance. It costs about six plans, and
 * makes later ones quicker. Returns the size of the index, new or old, or 0 if there is none. */
size_t matcher_index(const struct codebook *book, size_t allowance);

/* Frees what searches have derived from a codebook or grammar. Call before freeing that. */
void matcher_forget(const void *book_or_grammar);

#endif
