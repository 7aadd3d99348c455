/* Blocks: the pieces of a file that decode alone, and the choice of how to store each. Safe to call
 * from many threads.
 *
 * A writer calls block_encode, and stores the kind, the codebook's id and the stream. A reader
 * fills in a struct block and calls block_decode; a search calls only block_inflate, and works on
 * the codewords. A block owns neither its stream nor its codebook. The "second stage" is deflate
 * over a stream of codewords. */
#ifndef CODEC_BLOCK_H
#define CODEC_BLOCK_H

#include "codec/codec.h"

/* Every block of a file but the last holds this much text. No stream is longer than its text. */
#define BLOCK_TEXT_SIZE 65536

/* These values are stored. */
enum block_kind {
    BLOCK_HOLE,     /* zeros; no stream */
    BLOCK_RAW,      /* the text itself */
    BLOCK_CODED,    /* codewords */
    BLOCK_DEFLATED, /* raw deflate over codewords, or over the text if there is no codebook */
};

struct block {
    enum block_kind kind;
    uint32_t text_size;
    const struct codebook *book;
    struct bytes stream; /* padded */
};

struct block_choices {
    const struct codebook *const *books; /* the best fit is taken; the first is tried first */
    size_t count;
    enum parse parse;
    bool forced; /* use one of the codebooks wherever the text shrinks at all */
};

/* Stores 1 to BLOCK_TEXT_SIZE bytes of text the best way on offer: as a hole, as codewords, or raw
 * if it does not shrink, which is found out cheaply. Text that shrinks but fits no codebook is
 * deflated without one. Replaces the contents of room, where block->stream then points. */
int block_encode(const struct block_choices *choices, struct bytes text, struct sink *room,
                 struct block *block);

/* Undoes the second stage, if any: block becomes raw or coded, with its stream in room, whose
 * contents are replaced. Returns 0, -EBADMSG or -ENOMEM. */
int block_inflate(struct block *block, struct sink *room);

/* Writes exactly block->text_size bytes. Returns 0, -EBADMSG or -ENOMEM. */
int block_decode(const struct block *block, uint8_t *text);

#endif
