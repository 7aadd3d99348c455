/* The trainers. Each takes a fresh model and leaves in it the tokens to store, with weights. */
#ifndef CODEC_TRAIN_METHODS_H
#define CODEC_TRAIN_METHODS_H

#include "codec/train/model.h"

/* Re-Pair at real costs, in turn with cheapest-path parses of more and more of the sample. */
int train_pairs(struct model *model);

#endif
