/* Checks the matcher against a plain search of the plain text. */
#ifndef TESTS_SUPPORT_ORACLE_H
#define TESTS_SUPPORT_ORACLE_H

#include "search/matcher.h"

struct trial {
    struct document *document;
    struct bytes text; /* of the document */
    const struct needle *needles;
    size_t count;
    uint64_t first, end; /* the blocks to search */
    uint64_t seed;
};

/* Runs a matcher without a handler, and with one that asks about the hits and fetches other blocks.
 * Returns NULL if all is as the contract says, or else what is wrong. */
const char *oracle_judge(const struct trial *trial);

/* Appends a stream of the text that is cut into tokens at random: a parse that no encoder makes. */
void encode_at_random(const struct codebook *book, struct bytes text, uint64_t *seed,
                      struct sink *stream);

#endif
