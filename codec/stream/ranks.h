/* Turns symbols into ranks for the decoder, a chunk of a stream at a time. Private to codec/.
 *
 * AVX-512 takes 64 symbols a step, if no codeword has more than three, and AVX2 sixteen, if none
 * has more than eight. Otherwise a scalar loop without branches does it. */
#ifndef CODEC_STREAM_RANKS_H
#define CODEC_STREAM_RANKS_H

#include "codec/codebook.h"

#define CHUNK_SYMBOLS 1024
/* The vector code looks back this far from a stopper, so it takes codewords up to this long. */
#define CHUNK_HISTORY 8
#define CHUNK_OVERRUN 64

struct symbol_chunk {
    /* The end of the last chunk, or stoppers; then `count` symbols, one a byte; then continuers. */
    uint8_t symbols[CHUNK_HISTORY + CHUNK_SYMBOLS + CHUNK_OVERRUN];
    size_t count;
    uint32_t prefix; /* of the codeword that the last chunk left unfinished */
    uint32_t ranks[CHUNK_SYMBOLS + CHUNK_OVERRUN];
};

/* Sets the ranks of the codewords that end in the chunk. Returns how many there are, or -EBADMSG
 * if the codebook lacks one. */
typedef int (*rank_finder)(const struct codebook *book, struct symbol_chunk *chunk);

/* The fastest finder for this codebook and CPU. One finder must see all chunks of a stream. */
rank_finder rank_finder_for(const struct codebook *book);

#endif
