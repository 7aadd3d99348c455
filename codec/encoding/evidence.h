/* The fields of an evidence word. */
#ifndef CODEC_ENCODING_EVIDENCE_H
#define CODEC_ENCODING_EVIDENCE_H

#include "codec/encoding.h"

/* A block's vote, and that of any number of blocks. */
#define EVIDENCE_BLOCK_WEIGHT_MAX 7u
#define EVIDENCE_WEIGHT_MAX 255u

struct evidence {
    uint64_t found; /* the encodings that some part of the text needs */
    bool ascii;     /* some part is narrow text, even if it needs none */
    /* What was marked or declared; for a guess, the likeliest legacy encoding, or else unknown. */
    enum encoding favourite;
    unsigned weight; /* by how many votes a guessed favourite leads */
    enum encoding_basis basis;
    bool old;
};

uint64_t evidence_word(struct evidence evidence);

#endif
