/* Seeded random numbers, and generated texts of the kinds that are hard to store or search. */
#ifndef TESTS_SUPPORT_TEXTS_H
#define TESTS_SUPPORT_TEXTS_H

#include "codec/base/bytes.h"

uint64_t random_next(uint64_t *seed);
/* A number below bound, which is not 0. */
size_t random_below(uint64_t *seed, size_t bound);

enum text_kind {
    TEXT_ENGLISH,
    TEXT_JAPANESE,
    TEXT_XML,
    TEXT_DNA,
    TEXT_RUNS,
    TEXT_PERIODIC,
    TEXT_ALL_BYTES, /* every byte value, but compressible */
    TEXT_RANDOM,
    TEXT_KINDS
};

/* Appends exactly `size` bytes, and aborts if memory runs out. */
void text_generate(enum text_kind kind, size_t size, uint64_t *seed, struct sink *out);

#endif
