/* Grammars for tests, and the texts that they are good at. All abort on failure. */
#ifndef TESTS_SUPPORT_GRAMMARS_H
#define TESTS_SUPPORT_GRAMMARS_H

#include "codec/grammar/grammar.h"

/* Appends the first `size` bytes of the Fibonacci string, abaababa... */
void text_fibonacci(size_t size, struct sink *out);

/* Fills drafts[1] onwards, each with the one before after a few insertions, cuts and copies. */
void text_drafts(struct sink *drafts, size_t count, uint64_t *seed);

void texts_free(struct sink *texts, size_t count);

/* Appends the stored form of the grammar of these texts. */
void grammar_stored_from(const struct sink *texts, size_t count, struct sink *stored);

/* The same, loaded. Free it with grammar_free. */
struct grammar *grammar_from(const struct sink *texts, size_t count);

#endif
