/* A survey is a few slices of a text: enough to tell cheaply whether it will shrink, and what kind
 * of text it is. Private to codec/. */
#ifndef CODEC_BLOCK_SURVEY_H
#define CODEC_BLOCK_SURVEY_H

#include "codec/base/bytes.h"

#define SURVEY_SIZE 1024
/* One bit, in the results of fixed_log2. */
#define LOG_UNIT 256

struct survey {
    size_t size;
    uint8_t text[SURVEY_SIZE];
};

/* Takes slices spread evenly over the text, or all of a short one. */
void survey_take(struct bytes text, struct survey *survey);

/* About how many of its 4-grams repeat an earlier one. */
size_t survey_repeats(const struct survey *survey);

/* Whether the text looks already compressed or encrypted. */
bool survey_is_noise(const struct survey *survey);

/* The logarithm of a positive number, to 1/100 of a bit. Unlike libm's it is the same on every CPU,
 * and so are the choices made with it. */
static inline uint32_t fixed_log2(uint64_t value)
{
    const uint32_t bow = 89; /* how far the curve rises over its chord, as a parabola */
    unsigned zeros = (unsigned)__builtin_clzll(value);
    uint32_t fraction = (uint32_t)(value << zeros >> 55) % LOG_UNIT;
    return (63 - zeros) * LOG_UNIT + fraction +
           bow * fraction * (LOG_UNIT - fraction) / (LOG_UNIT * LOG_UNIT);
}

#endif
