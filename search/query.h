/* A query: terms that a file must all contain, or lack. Make one with query_new, and ask
 * query_matches about each document, from any number of threads.
 *
 * What a term means is defined on decoded text (query/text_pattern.h). For each encoding that it
 * meets, a term gets a plan (query/term_plan.h, or query/xml_selector.h for XML). The plan turns it
 * into needles for the matcher, so that only the text around their occurrences need be decoded. */
#ifndef SEARCH_QUERY_H
#define SEARCH_QUERY_H

#include "search/matcher.h"

#define QUERY_TERMS_MAX 32
#define QUERY_PATTERN_MAX (1u << 20)

enum term_flag {
    TERM_ICASE = 1 << 0,
    TERM_WORD = 1 << 1,
    TERM_REGEX = 1 << 2,
    TERM_BYTES = 1 << 3,
    TERM_XML = 1 << 4,
    TERM_NOT = 1 << 5,
    TERM_LOOSE = 1 << 6,
    TERM_FUZZY = 1 << 7,
};
#define TERM_FLAGS (2u * TERM_FUZZY - 1)

/* Why one term cannot have all of these flags, or NULL if it can. */
static inline const char *term_flags_clash(unsigned flags)
{
    if ((flags & TERM_BYTES) && (flags & TERM_XML))
        return "an XML query is about text, not bytes; use one or the other";
    if ((flags & TERM_BYTES) && (flags & TERM_LOOSE))
        return "a loose pattern is about text in UTF-8, not bytes";
    if ((flags & TERM_REGEX) && (flags & (TERM_LOOSE | TERM_FUZZY)))
        return "a regex cannot be loose or fuzzy; use one or the other";
    return NULL;
}

struct term {
    unsigned flags;
    struct bytes pattern;
};

struct query;

/* Copies the terms. Returns 0, -ENOMEM, or with a sentence in `why`: -EINVAL for a malformed
 * query, -ENOTSUP if it needs MeCab and that is missing. `cancel` may be NULL; once it is set,
 * searches end in -ECANCELED. */
int query_new(const struct term *terms, size_t count, const atomic_bool *cancel, struct query **out,
              struct sink *why);
void query_free(struct query *query);

/* Does ahead of need what the first document of this codebook would otherwise wait for. */
void query_expect(struct query *query, const struct codebook *book);

/* Returns 1 if the document answers the query, 0 if not, -E2BIG if a regex reached its match limit
 * or XML its nesting limit, -EBADMSG for a malformed stream, or another negative errno. */
int query_matches(struct query *query, struct document *document);

/* Whether a large document may be searched in parts: it then answers the query exactly if
 * query_matches_part returns 1 for some part of any division of its blocks into ranges. */
bool query_splits(const struct query *query, const struct document *document);
int query_matches_part(struct query *query, struct document *document, uint64_t first,
                       uint64_t end);

struct span {
    size_t start, end;
};

struct line {
    uint64_t number;          /* from 1 */
    struct bytes text;        /* in UTF-8, without the line's end; for XML, an element's value */
    const struct span *spans; /* the hits within text, in order */
    size_t span_count;
};

/* For a document that answers the query, calls visit with each line that holds a hit, in order,
 * until it returns nonzero, which is then returned. Errors are those of query_matches. */
int query_lines(struct query *query, struct document *document,
                int (*visit)(void *context, const struct line *line), void *context);

/* How many documents XML terms have passed over for not being well-formed. */
uint64_t query_malformed_xml(const struct query *query);

/* Gives a term's needles, so that an index can rule documents out: a document of this encoding that
 * holds none of them does not answer the query. They live as long as the query. Returns how many
 * there are, which is 0 if no such document answers, or -ENODATA if the term has no needles to
 * require. */
int query_required(struct query *query, size_t term, enum encoding encoding,
                   const struct needle **needles);
/* The encodings for which to ask that of a document with this evidence. It may answer the query
 * unless all of them rule it out. */
uint64_t query_encodings(uint64_t evidence);
size_t query_terms(const struct query *query);

/* For such an index. Whether stored bytes hold what an `odd` needle stands for. */
bool query_text_is_odd(struct bytes stored);
/* Returns 1 if the document may answer a query by way of escapes, which query_required leaves out
 * of account; 0 if not; or a negative errno. */
int query_document_has_escapes(struct document *document);

#endif
