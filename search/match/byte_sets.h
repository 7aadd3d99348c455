/* Operations on sets of bytes, which also serve as sets of symbols. */
#ifndef SEARCH_MATCH_BYTE_SETS_H
#define SEARCH_MATCH_BYTE_SETS_H

#include "search/matcher.h"

#define BYTE_VALUES 256

struct set_members {
    size_t count;
    uint8_t each[BYTE_VALUES];
};

static inline void set_list(struct byte_set set, struct set_members *members)
{
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(set.bits); i++)
        for (uint64_t bits = set.bits[i]; bits; bits &= bits - 1)
            members->each[count++] = (uint8_t)(64 * i + (size_t)__builtin_ctzll(bits));
    members->count = count;
}

static inline void set_merge(struct byte_set *set, const struct byte_set *other)
{
    for (size_t i = 0; i < COUNT_OF(set->bits); i++)
        set->bits[i] |= other->bits[i];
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
