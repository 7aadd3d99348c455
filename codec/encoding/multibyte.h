/* Models of Japanese, Chinese and Korean in their legacy encodings, and of UTF-8.
 *
 * ASCII is free in all narrow models, so costs can be compared with those of code_pages.h. */
#ifndef CODEC_ENCODING_MULTIBYTE_H
#define CODEC_ENCODING_MULTIBYTE_H

#include "codec/encoding.h"
#include "codec/encoding/characters.h"

/* For one of ENCODINGS_MULTIBYTE. */
int multibyte_cost(enum encoding encoding, struct excerpt excerpt);

struct utf8_tally {
    unsigned sequences, bad_bytes;
    int cost;
};

/* Gives up once the text is plainly something else. */
struct utf8_tally utf8_tally(struct excerpt excerpt);

#endif
