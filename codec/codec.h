/* Text <-> streams of codewords. All of it is safe to call from many threads.
 *
 * A codebook (codebook.h) numbers byte strings, its tokens, by rank. To encode a text is to cut it
 * into tokens, which is called a parse, and to write each one's rank as a codeword (code.h). The
 * result is a stream. The headers beside this one are the rest of what other layers use: block.h
 * stores a piece of a file in the best form, and train.h makes codebooks.
 *
 * With 8-bit symbols a stream is its codewords end to end. Narrower symbols are packed from each
 * byte's high bit down, and the last byte is filled with symbols, or part of one, that are not
 * stoppers, so the filling never completes a codeword. */
#ifndef CODEC_CODEC_H
#define CODEC_CODEC_H

#include <sys/types.h>

#include "codec/codebook.h"

enum parse {
    PARSE_GREEDY,   /* the longest token at each step */
    PARSE_CHEAPEST, /* the shortest stream */
};

/* Appends the stream of text, which need not be padded. No token spans a multiple of 64 KiB.
 * Returns 0 or -ENOMEM. */
int codec_encode(const struct codebook *book, struct bytes text, enum parse parse,
                 struct sink *stream);

/* Decodes a padded stream into out, and writes nothing past out.size. Returns the decoded length,
 * -EBADMSG if the stream is malformed, -ENOBUFS if it needs more room, or -ENOMEM. Where both
 * of the first two hold, it may be either. */
ssize_t codec_decode(const struct codebook *book, struct bytes stream, struct buffer out);

/* The same, a symbol at a time: the definition that the fast decoders are tested against. */
ssize_t codec_decode_reference(const struct codebook *book, struct bytes stream, struct buffer out);

#endif
