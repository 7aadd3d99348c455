/* A pattern, as it is matched on decoded text. This is what a term means: matching on codewords
 * only finds the places worth decoding. Safe to use from many threads.
 *
 * The text is not the stored bytes but a view of them, which is usually UTF-8 with marks composed
 * and CRLF made LF. view_reader.h makes it. */
#ifndef SEARCH_QUERY_TEXT_PATTERN_H
#define SEARCH_QUERY_TEXT_PATTERN_H

#include "search/query.h"
#include "search/query/escapes.h"

/* How stored bytes become the text that a pattern is matched on. */
struct view {
    enum encoding encoding; /* converted from this to UTF-8 */
    bool composed;          /* it is in NFC */
    bool tidy;              /* also, CRLF is LF and there is no byte order mark */
    enum escapes escapes;   /* these are resolved, before composing */
};

/* A stretch of such text. It is open at an end where more of the text lies beyond. */
struct passage {
    struct bytes text;
    bool open_start, open_end;
};

struct text_pattern {
    unsigned flags; /* with TERM_BYTES, only ASCII has case and makes words */
    struct view view;
    struct sink text; /* as it would stand in the view */
    size_t context;   /* bytes on each side of a hit that may decide it */
    size_t span;      /* bytes that a loose or fuzzy hit may take; otherwise those of `text` */
    bool morphemes;   /* it has Japanese where a word must start or end */
    const atomic_bool *cancel;
    struct literal *literal;
    struct regex *regex;
    struct approximate *approximate;
};

/* Prepares a term's pattern for text in this encoding. Fails as query_new does; free it even so. */
int text_pattern_init(struct text_pattern *pattern, struct term term, enum encoding encoding,
                      const atomic_bool *cancel, struct sink *why);
/* The same for the text with its escapes resolved. */
int text_pattern_init_escaped(struct text_pattern *pattern, struct term term,
                              enum encoding encoding, enum escapes escapes,
                              const atomic_bool *cancel, struct sink *why);
void text_pattern_free(struct text_pattern *pattern);

/* Looks for a hit that starts at or after *from. At an open start, pattern->context bytes must
 * precede *from. Returns 1 and moves *from past the hit, perhaps to one past the text; or 0, and
 * moves *from to where the search must go on once there is more text; or a negative errno. */
int text_pattern_find(const struct text_pattern *pattern, struct passage passage, size_t *from,
                      struct span *hit);

/* For all but a regex. Given the text before some character, returns an offset in it from which a
 * search finds every hit that holds that character, or NOWHERE if that takes more text. */
size_t text_pattern_lead(const struct text_pattern *pattern, struct passage before);

/* The characters of text that the pattern may read as this one, or under +loose as this unit among
 * others. `sources` has room for FOLD_SOURCES_MAX. Returns how many there are. */
size_t text_pattern_sources(const struct text_pattern *pattern, uint32_t unit, bool icase,
                            uint32_t *sources);

/* Reads a character as the pattern sees it, and steps over it. */
static inline uint32_t text_pattern_next(const struct text_pattern *pattern, struct bytes text,
                                         size_t *at)
{
    if (text.data[*at] >= 0x80 && (pattern->flags & TERM_BYTES))
        return STRAY_BYTE + text.data[(*at)++];
    return utf8_next(text, at);
}

/* The three kinds of pattern, for text_pattern.c. */

int approximate_init(struct text_pattern *pattern, struct sink *why);
size_t approximate_units(const struct text_pattern *pattern, const uint32_t **units);
int approximate_find(const struct text_pattern *pattern, struct passage passage, size_t *from,
                     struct span *hit);

int literal_init(struct text_pattern *pattern);
int literal_find(const struct text_pattern *pattern, struct passage passage, size_t *from,
                 struct span *hit);

int regex_init(struct text_pattern *pattern, struct sink *why);
void regex_free(struct regex *regex);
int regex_find(const struct text_pattern *pattern, struct passage passage, size_t *from,
               struct span *hit);

#endif
