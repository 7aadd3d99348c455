/* A growable array, kept in a sink. All zeros is an empty list, and sink_free frees it.
 *
 *     struct sink points = {0};
 *     int error = LIST_ADD(points, struct point, .x = 1, .y = 2);
 *     for (size_t i = 0; i < LIST_COUNT(points, struct point); i++)
 *         draw(&LIST_ITEMS(points, struct point)[i]);
 *     sink_free(&points);
 *
 * Adding may move the items. Once an addition has failed, all later ones fail too, so one check can
 * follow many. The items are one allocation: a caller may keep LIST_ITEMS and free() that. */
#ifndef CODEC_BASE_LIST_H
#define CODEC_BASE_LIST_H

#include "codec/base/bytes.h"

#include <errno.h>
#include <stdlib.h>

#define LIST_ITEMS(list, type) ((type *)(void *)(list).data)
#define LIST_COUNT(list, type) ((list).size / sizeof(type))

/* Appends an item with the given initializers. Returns 0 or -ENOMEM. */
#define LIST_ADD(list, type, ...) list_add(&(list), &(type){__VA_ARGS__}, sizeof(type))
/* Appends an item of zeros. Returns it, or NULL. */
#define LIST_ADD_ZEROED(list, type) ((type *)list_add_zeroed(&(list), sizeof(type)))
#define LIST_SORT(list, type, compare) list_sort(&(list), sizeof(type), compare)

/* Appends a copy of the item. Returns 0 or -ENOMEM. */
static inline int list_add(struct sink *list, const void *item, size_t size)
{
    sink_put(list, item, size);
    return list->failed ? -ENOMEM : 0;
}

static inline void *list_add_zeroed(struct sink *list, size_t size)
{
    uint8_t *item = sink_reserve(list, size);
    if (!item)
        return NULL;
    list->size += size;
    return memset(item, 0, size);
}

static inline void list_sort(struct sink *list, size_t item_size,
                             int (*compare)(const void *, const void *))
{
    if (list->size > 0)
        qsort(list->data, list->size / item_size, item_size, compare);
}

#endif
