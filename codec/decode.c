#include "codec/codec.h"

ssize_t codec_decode(const struct codebook *book, struct bytes stream, struct buffer out)
{
    return codec_decode_reference(book, stream, out);
}
