/* Stands in for codec/deflate.c where there is no zlib, by leaving the bytes as they are. */
#include "codec/deflate.h"

#include <errno.h>

int deflate_bytes(struct bytes data, int level, struct sink *out)
{
    (void)level;
    sink_put(out, data.data, data.size);
    return sink_error(out);
}

int inflate_bytes(struct bytes data, size_t limit, struct sink *out)
{
    return data.size > limit ? -EBADMSG : deflate_bytes(data, 0, out);
}
