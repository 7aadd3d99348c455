/* Codebooks for tests, made by the trainer. */
#ifndef TESTS_SUPPORT_TRAINED_H
#define TESTS_SUPPORT_TRAINED_H

#include "codec/train.h"

/* Trains on text as one piece, and returns what train returns. */
int train_on_text(const struct training *training, struct bytes text, struct sink *stored,
                  struct sink *why);

/* The same, loaded. Aborts on failure. Free it with codebook_free. */
struct codebook *book_trained(const struct training *training, struct bytes text);

/* The rank of a token, or -1. */
long book_rank(const struct codebook *book, const char *token);

/* The size of the cheapest stream of text. Aborts unless it decodes to the text. */
size_t book_stream_size(const struct codebook *book, struct bytes text);

#endif
