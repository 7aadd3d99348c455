#include "codec/base/bytes.h"

#include <assert.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

bool bytes_all_zero(struct bytes bytes)
{
    return bytes.size == 0 ||
           (bytes.data[0] == 0 && memcmp(bytes.data, bytes.data + 1, bytes.size - 1) == 0);
}

uint64_t checksum(struct bytes bytes)
{
    return XXH3_64bits(bytes.data, bytes.size);
}

uint8_t *sink_reserve(struct sink *sink, size_t more)
{
    if (sink->failed || more > SIZE_MAX / 4 - sink->size) {
        sink->failed = true;
        return NULL;
    }
    if (!sink->data || sink->size + more > sink->capacity) {
        size_t capacity = MAX(sink->size + more, MAX(2 * sink->capacity, 64));
        uint8_t *data = realloc(sink->data, capacity + PADDING);
        if (!data) {
            sink->failed = true;
            return NULL;
        }
        sink->data = data;
        sink->capacity = capacity;
    }
    return sink->data + sink->size;
}

void sink_put(struct sink *sink, const void *data, size_t size)
{
    uint8_t *room = sink_reserve(sink, size);
    if (room && size > 0) {
        memcpy(room, data, size);
        sink->size += size;
    }
}

void sink_put_int(struct sink *sink, uint64_t value, size_t width)
{
    assert(width <= sizeof value);
    uint8_t *room = sink_reserve(sink, width);
    if (!room)
        return;
    for (size_t i = 0; i < width; i++, value >>= 8)
        room[i] = (uint8_t)value;
    sink->size += width;
}

void sink_put_varint(struct sink *sink, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        sink_put_int(sink, value | 0x80, 1);
    sink_put_int(sink, value, 1);
}

void sink_printf(struct sink *sink, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    uint8_t *room = length < 0 ? NULL : sink_reserve(sink, (size_t)length + 1);
    if (!room) {
        sink->failed = true;
        return;
    }
    va_start(arguments, format);
    vsnprintf((char *)room, (size_t)length + 1, format, arguments);
    va_end(arguments);
    sink->size += (size_t)length;
}

int sink_error(const struct sink *sink)
{
    return sink->failed ? -ENOMEM : 0;
}

void sink_free(struct sink *sink)
{
    free(sink->data);
    *sink = (struct sink){0};
}

struct bytes cursor_take(struct cursor *cursor, size_t size)
{
    if (cursor->failed || size > cursor->rest.size) {
        cursor->failed = true;
        return bytes_of(NULL, 0);
    }
    struct bytes taken = bytes_of(cursor->rest.data, size);
    if (size > 0)
        cursor->rest = bytes_of(taken.data + size, cursor->rest.size - size);
    return taken;
}

uint64_t cursor_int(struct cursor *cursor, size_t width)
{
    struct bytes field = cursor_take(cursor, width);
    uint64_t value = 0;
    for (size_t i = field.size; i-- > 0;)
        value = value << 8 | field.data[i];
    return value;
}

uint64_t cursor_varint(struct cursor *cursor)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint64_t byte = cursor_int(cursor, 1);
        value |= (byte & 0x7f) << shift;
        if (byte < 0x80)
            return cursor->failed ? 0 : value;
    }
    cursor->failed = true;
    return 0;
}
