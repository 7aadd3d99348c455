/* Whether deflate over the codewords is worth what it costs a search. */
#ifndef CODEC_TRAIN_SECOND_STAGE_H
#define CODEC_TRAIN_SECOND_STAGE_H

#include "codec/train/model.h"

/* Codes a few blocks of the sample, and sets model->deflate if deflate shrinks them by much. It
 * renumbers the tokens, so the model's sequence must be made anew. */
int consider_second_stage(struct model *model);

#endif
