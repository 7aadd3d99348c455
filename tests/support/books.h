/* Codebooks for tests, made without a trainer. */
#ifndef TESTS_SUPPORT_BOOKS_H
#define TESTS_SUPPORT_BOOKS_H

#include "codec/codebook.h"

/* Appends the stored form of a codebook of at most `tokens` random substrings of the sample, each
 * of 1 to `longest` bytes, and all single bytes. Takes fewer if the code is too small for them.
 * Aborts on failure. */
void book_sample_stored(struct bytes sample, size_t tokens, size_t longest,
                        const struct codebook_traits *traits, uint64_t *seed, struct sink *stored);

/* The same, loaded, with the given code and no second stage. Free it with codebook_free. */
struct codebook *book_from_sample(struct bytes sample, size_t tokens, size_t longest,
                                  struct code code, uint64_t *seed);

#endif
