/* Brings a vocabulary into line with the parse that the encoder will use. */
#ifndef CODEC_TRAIN_REFINE_H
#define CODEC_TRAIN_REFINE_H

#include "codec/train/parser.h"

/* Makes the sequence the cheapest parse of about `size` bytes, spread evenly over the sample, and
 * weighs it. Each pruning then takes the weight from the tokens that save less than they cost. */
int refine(struct model *model, size_t size, unsigned prunings);

#endif
