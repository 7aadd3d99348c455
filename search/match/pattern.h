/* A needle as the matcher keeps it. Its head is its first PATTERN_HEAD_MAX bytes, and a position is
 * an offset in it. */
#ifndef SEARCH_MATCH_PATTERN_H
#define SEARCH_MATCH_PATTERN_H

#include "search/matcher.h"

/* Scans look only for a needle's head. A longer head offers rarer places to look for, and takes
 * longer to plan and to test at seams. */
#define PATTERN_HEAD_MAX 128

struct pattern {
    const uint8_t *text;
    const struct byte_set *sets;
    size_t size;
    size_t head;
    size_t zeros; /* how many of the first positions accept a zero byte */

    /* For sweeps, one of the two. */
    const uint64_t *positions; /* up to NEEDLE_SETS_MAX bytes: for each byte, where it fits */
    const uint32_t *borders;   /* for each length of prefix, its longest proper border */
};

struct patterns {
    size_t count;
    struct pattern each[NEEDLES_MAX];
};

/* Returns 0, -EINVAL or -ENOMEM. The pattern must be freed in any case. */
int pattern_init(struct pattern *pattern, const struct needle *needle);
void pattern_free(struct pattern *pattern);

static inline bool pattern_accepts(const struct pattern *pattern, size_t position, uint8_t byte)
{
    return pattern->sets ? byte_set_has(&pattern->sets[position], byte)
                         : pattern->text[position] == byte;
}

/* How many of the first `size` bytes of text agree with the pattern from a position on. */
static inline size_t pattern_agreement(const struct pattern *pattern, size_t position,
                                       const uint8_t *text, size_t size)
{
    size_t agreed = 0;
    while (agreed < size && pattern_accepts(pattern, position + agreed, text[agreed]))
        agreed++;
    return agreed;
}

/* Where a token and a pattern overlap, when the token starts at a position of the pattern that
 * may be negative. */
struct overlap {
    size_t position; /* in the pattern */
    const uint8_t *text;
    size_t size;
};

static inline struct overlap pattern_overlap(const struct pattern *pattern, ptrdiff_t start,
                                             struct bytes token)
{
    size_t position = start < 0 ? 0 : (size_t)start;
    size_t skipped = position - (size_t)start;
    return (struct overlap){position, token.data + skipped,
                            MIN(token.size - skipped, pattern->size - position)};
}

/* The bytes accepted at a position; all of them outside the head. */
struct byte_set pattern_set(const struct pattern *pattern, ptrdiff_t position);

/* A test that all the bytes accepted at a position pass, and few others. */
struct byte_test {
    uint8_t mask, value;
};

struct byte_test pattern_byte_test(const struct pattern *pattern, ptrdiff_t position);

/* The start of the stretch of the head, `width` bytes or all of it, that is likely rarest. */
size_t pattern_rare_stretch(const struct pattern *pattern, size_t width);

#endif
