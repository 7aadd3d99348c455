/* The plain decoder, written to be read: the fast one must agree with it. */
#include <errno.h>

#include "codec/codec.h"

static unsigned symbol_at(struct bytes stream, size_t bit, unsigned bits)
{
    unsigned symbol = 0;
    for (size_t end = bit + bits; bit < end; bit++)
        symbol = symbol << 1 | (stream.data[bit / 8] >> (7 - bit % 8) & 1);
    return symbol;
}

ssize_t codec_decode_reference(const struct codebook *book, struct bytes stream, struct buffer out)
{
    struct code code = book->traits.code;
    size_t size = 0, whole_bits = 0;
    uint64_t prefix = 0;
    for (size_t bit = 0; bit + code.bits <= stream.size * 8; bit += code.bits) {
        unsigned symbol = symbol_at(stream, bit, code.bits);
        unsigned stopper = symbol - code_first_stopper(code);
        if (stopper >= code.stoppers) {
            prefix = prefix * code_continuers(code) + symbol - code_first_continuer(code) + 1;
            prefix = MIN(prefix, book->count); /* already too large, and must not wrap round */
            continue;
        }
        uint64_t rank = prefix * code.stoppers + stopper;
        if (rank >= book->count)
            return -EBADMSG;
        struct bytes token = codebook_token(book, (uint32_t)rank);
        if (token.size > out.size - size)
            return -ENOBUFS;
        memcpy(out.data + size, token.data, token.size);
        size += token.size;
        whole_bits = bit + code.bits;
        prefix = 0;
    }
    /* Only the filling of the last byte may follow the last codeword. */
    return stream.size * 8 - whole_bits < 8 ? (ssize_t)size : -EBADMSG;
}
