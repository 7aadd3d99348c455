/* Cuts a sample into the units that a method starts from. */
#ifndef CODEC_TRAIN_UNITS_H
#define CODEC_TRAIN_UNITS_H

#include "codec/train/model.h"

enum unit {
    UNIT_CHARACTER, /* in whatever encoding each part of the sample seems to have */
    UNIT_2GRAM,
    UNIT_3GRAM,
    UNIT_MORPHEME, /* needs MeCab */
    UNIT_WORD,     /* three or more letters and a space, if one follows; else a character */
};

/* Makes the sequence the whole sample in these units, and weighs it. */
int cut_into_units(struct model *model, enum unit unit);

#endif
