/* Raw deflate (RFC 1951), made by zlib and undone by libdeflate, which is quicker at that. */
#ifndef CODEC_DEFLATE_H
#define CODEC_DEFLATE_H

#include "codec/base/bytes.h"

/* Appends the deflated form of data, at a zlib level from 1 to 9. Returns 0 or -ENOMEM. */
int deflate_bytes(struct bytes data, int level, struct sink *out);

/* Appends the inflated form of data. Returns 0, -ENOMEM, or -EBADMSG if data is not exactly one
 * deflate stream of at most `limit` bytes. */
int inflate_bytes(struct bytes data, size_t limit, struct sink *out);

#endif
