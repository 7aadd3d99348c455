/* The trainers. Each leaves in the model the tokens to store, with their weights. */
#ifndef CODEC_TRAIN_METHODS_H
#define CODEC_TRAIN_METHODS_H

#include "codec/train/model.h"

/* These two start from a fresh model. */

/* Re-Pair at real costs, in turn with cheapest-path parses of more and more of the sample. */
int train_pairs(struct model *model);

/* The names in training->dtd, ranked by the sample. Returns -EINVAL if the DTD is malformed. */
int train_dtd(struct model *model, struct sink *why);

/* These two run Re-Pair on a sequence of units, each up to a paper's stop. */

int merge_by_estimate(struct model *model);
int merge_until_losses(struct model *model);

#endif
