/* Makes a codebook from a sample of text, by any method but `grammar`.
 *
 * Fill in a struct training, gather up to train_sample_size bytes of sample, and call train. The
 * population is all the text that the codebook is meant for, and the sample is a part of it.
 * Training uses all cores, and its result does not depend on how many there are. A new method is a
 * case in train/train.c and a trainer in train/methods.h. */
#ifndef CODEC_TRAIN_H
#define CODEC_TRAIN_H

#include <stdatomic.h>

#include "codec/codebook.h"

enum code_choice {
    CODE_AUTO,  /* 2^8(k) with the best k */
    CODE_BEST,  /* the n and k of least size */
    CODE_GIVEN, /* training.code */
};

struct training {
    enum method method; /* METHOD_AUTO is `pair`, with the second stage where it saves much */
    enum origin origin; /* ORIGIN_QUICK trades size for speed */
    enum code_choice code_choice;
    struct code code;
    bool best;                 /* smallest, at some cost in speed */
    struct bytes dtd;          /* for METHOD_DTD */
    uint64_t population;       /* how many bytes of text the sample stands for */
    const atomic_bool *cancel; /* may be NULL; polled every few milliseconds */
};

/* Pieces of text end to end. No token is learnt across the end of a piece. */
struct sample {
    struct bytes text;
    const uint32_t *ends;
    size_t pieces;
};

/* How many bytes of sample are worth gathering. Bounds the time and memory of training. */
size_t train_sample_size(const struct training *training);

/* Appends the stored form of a codebook. Returns 0, -ECANCELED, -ENOMEM, or another error with a
 * sentence in `why`: a malformed DTD, MeCab missing, a code too small. */
int train(const struct training *training, const struct sample *sample, struct sink *stored,
          struct sink *why);

#endif
