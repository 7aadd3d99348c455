/* Brings a vocabulary into line with the parse that the encoder will use. */
#ifndef CODEC_TRAIN_REFINE_H
#define CODEC_TRAIN_REFINE_H

#include "codec/train/parser.h"

/* Drops the tokens that have no weight, ranks the rest, and makes a parser for them. The sequence
 * is void until the next reparse. */
int refine_prepare(struct model *model, struct parser **parser);

/* Makes the sequence the cheapest parse of about `size` bytes, spread evenly over the sample. */
int reparse(struct model *model, const struct parser *parser, size_t size);

/* What the store pays for a token of this size in its codebooks, in units of SYMBOL_COST a byte. */
uint64_t token_price(size_t size);

/* Takes the weight from each token that saves less than it costs, gives it to the tokens that will
 * stand in for it, and bars it from the parser. */
int prune(struct model *model, struct parser *parser);

#endif
