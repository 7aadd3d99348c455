/* The `grammar` method: one grammar that many files share. Each rule makes a variable of two
 * symbols, which are bytes or earlier variables, and each file is the expansion of one symbol.
 * Equal text is parsed into the same variables wherever it stands (landmarks.h), so it is stored
 * once.
 *
 * To build one, on one thread: grammar_builder_feed and grammar_builder_end_text for each text, and
 * then grammar_builder_finish. Building holds no text whole, but parses every byte, the zeros of a
 * hole included. A grammar is full at 2^24 symbols, which 31 MB of random bytes reach; the builder
 * then peaks at 390 MB.
 *
 * A loaded grammar takes 24 bytes a symbol. It is immutable, and safe to share among threads. */
#ifndef CODEC_GRAMMAR_GRAMMAR_H
#define CODEC_GRAMMAR_GRAMMAR_H

#include "codec/base/bytes.h"

struct grammar;
struct grammar_builder;

int grammar_builder_new(struct grammar_builder **out);
void grammar_builder_free(struct grammar_builder *builder);

/* Adds the next bytes of the current text. How a text is cut into calls does not matter. Returns
 * 0, -ENOMEM, or -E2BIG when the grammar is full; after an error the current text is dropped. */
int grammar_builder_feed(struct grammar_builder *builder, struct bytes text);

/* Ends the current text, which is not empty. Returns its number, counted from 0, or as above. */
int grammar_builder_end_text(struct grammar_builder *builder);

/* Forgets the current text. */
void grammar_builder_drop_text(struct grammar_builder *builder);

/* Appends the stored form of the grammar of the ended texts. Returns 0 or -ENOMEM. */
int grammar_builder_finish(struct grammar_builder *builder, struct sink *stored);

/* Whether a side file is a grammar rather than a codebook. */
bool grammar_is_stored_in(struct bytes stored);

/* Loads a stored form, which it does not keep. Returns 0, -EBADMSG or -ENOMEM. */
int grammar_load(struct bytes stored, struct grammar **out);
void grammar_free(struct grammar *grammar);

/* The checksum of the stored form. */
uint64_t grammar_id(const struct grammar *grammar);
uint32_t grammar_texts(const struct grammar *grammar);
/* The length of a text, or 0 if there is no such text. */
uint64_t grammar_text_size(const struct grammar *grammar, uint32_t text);

/* Expands only the range asked for. Returns 0, or -EBADMSG if it is not all within the text. */
int grammar_read(const struct grammar *grammar, uint32_t text, uint64_t offset, struct buffer out);

#endif
