/* A document is read once in each encoding that it may be in, and a term is found if any reading
 * has it. Each reading is of the whole document, so their lines have the same numbers. */
#ifndef SEARCH_QUERY_READINGS_H
#define SEARCH_QUERY_READINGS_H

#include "search/query.h"

struct reading {
    enum encoding encoding;
    bool wide_parts; /* that is the encoding of what is not UTF-16 or UTF-32 */
};

/* Whether the reading needs transcoded.h. */
static inline bool reading_is_indirect(struct reading reading)
{
    return reading.wide_parts || reading.encoding == ENCODING_ISO_2022_JP ||
           reading.encoding == ENCODING_UTF32LE || reading.encoding == ENCODING_UTF32BE;
}

/* How much of a file's encoding matters to a term. The less, the fewer readings it needs. */
enum term_reach {
    REACH_BYTES,      /* nothing */
    REACH_ASCII,      /* which bytes are ASCII */
    REACH_NEIGHBOURS, /* also where the characters beside those start and end */
    REACH_ALL,
};

enum term_reach reach_of(struct term term);

/* Lists the readings to try, the likeliest first, and returns how many. */
size_t readings_of(uint64_t evidence, enum term_reach reach, struct reading readings[ENCODINGS]);

/* The encodings of which a hit in this reading holds a needle, in the document as it is stored. */
uint64_t reading_spellings(uint64_t evidence, struct reading reading);

#endif
