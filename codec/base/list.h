/* A sink used as a growing array. */
#ifndef CODEC_BASE_LIST_H
#define CODEC_BASE_LIST_H

#include "codec/base/bytes.h"

#define LIST_ITEMS(sink, type) ((type *)(void *)(sink).data)
#define LIST_COUNT(sink, type) ((sink).size / sizeof(type))

/* Returns 0 or -ENOMEM. */
static inline int list_add(struct sink *list, const void *item, size_t size)
{
    sink_put(list, item, size);
    return sink_status(list);
}

#endif
