/* Operations on sets of bytes, which also serve as sets of symbols. */
#ifndef SEARCH_MATCH_SETS_H
#define SEARCH_MATCH_SETS_H

#include "search/matcher.h"

#define BYTE_VALUES 256

#define FOR_EACH_MEMBER(member, set)                                                               \
    for (unsigned member = set_next(set, 0); (member) < BYTE_VALUES;                               \
         (member) = set_next(set, (member) + 1))

/* The least member that is not below `from`, or BYTE_VALUES. */
static inline unsigned set_next(const struct byte_set *set, unsigned from)
{
    for (; from < BYTE_VALUES; from = (from | 63) + 1) {
        uint64_t rest = set->bits[from >> 6] >> (from & 63);
        if (rest)
            return from + (unsigned)__builtin_ctzll(rest);
    }
    return BYTE_VALUES;
}

static inline void set_merge(struct byte_set *set, const struct byte_set *other)
{
    for (size_t i = 0; i < COUNT_OF(set->bits); i++)
        set->bits[i] |= other->bits[i];
}

static inline unsigned set_size(const struct byte_set *set)
{
    unsigned size = 0;
    for (size_t i = 0; i < COUNT_OF(set->bits); i++)
        size += (unsigned)__builtin_popcountll(set->bits[i]);
    return size;
}

static inline struct byte_set set_of_range(unsigned first, unsigned count)
{
    struct byte_set set = {0};
    for (unsigned i = 0; i < COUNT_OF(set.bits); i++) {
        unsigned from = MAX(first, 64 * i), to = MIN(first + count, 64 * i + 64);
        if (from < to)
            set.bits[i] = UINT64_MAX >> (64 - (to - from)) << (from & 63);
    }
    return set;
}

static inline struct byte_set set_of_byte(uint8_t byte)
{
    struct byte_set set = {0};
    byte_set_add(&set, byte);
    return set;
}

#endif
