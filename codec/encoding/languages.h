/* The languages that code pages were made for. */
#ifndef CODEC_ENCODING_LANGUAGES_H
#define CODEC_ENCODING_LANGUAGES_H

#include <uchar.h>

#include "codec/encoding.h"

struct language {
    const char32_t *letters; /* those outside ASCII, in lower case, from the commonest */
    int first_cost, per_ten; /* of the first, and how much more that of ten places later is */
    uint64_t pages;
};

extern const struct language languages[];
extern const size_t language_count;

#endif
