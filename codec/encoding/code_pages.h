/* Models of the code pages. Each is a pair of a page and a language that is written in it. */
#ifndef CODEC_ENCODING_CODE_PAGES_H
#define CODEC_ENCODING_CODE_PAGES_H

#include "codec/encoding.h"

#define PAGE_MODELS_MAX 128
#define HIGH_BYTES 128

/* The text that code_pages_price takes may have this many high bytes. */
#define PRICED_BYTES_MAX 64

/* The first call loads the models, and must come before the other functions. Pages for which the C
 * library has no converter get none. */
unsigned code_pages_models(void);
enum encoding code_pages_encoding(unsigned model);

/* Sets each model's cost for the text. */
void code_pages_price(struct bytes text, int costs[PAGE_MODELS_MAX]);
int code_pages_price_one(struct bytes text, unsigned model);

/* Whether two pages read all of these high bytes alike. */
bool code_pages_agree(enum encoding a, enum encoding b, const bool seen[HIGH_BYTES]);

#endif
