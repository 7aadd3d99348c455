/* Byte ranges, a growing buffer, and the one reader and writer of on-disk integers. */
#ifndef CODEC_BASE_BYTES_H
#define CODEC_BASE_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Vector loops may read this far past the end of a range that is said to be padded. */
#define PADDING 64

struct bytes {
    const uint8_t *data;
    size_t size;
};

struct buffer {
    uint8_t *data;
    size_t size;
};

static inline struct bytes bytes_of(const void *data, size_t size)
{
    return (struct bytes){data, size};
}

static inline struct bytes bytes_of_string(const char *string)
{
    return bytes_of(string, strlen(string));
}

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

bool bytes_all_zero(struct bytes bytes);

/* XXH3, 64 bits: the checksum of everything stored, and the name of side files. */
uint64_t checksum(struct bytes bytes);

/* A growing buffer; all zeros is an empty one. Once allocated, its data is padded. A failed
 * allocation sets `failed` and later writes do nothing, so one check can follow many writes. */
struct sink {
    uint8_t *data;
    size_t size;
    size_t capacity;
    bool failed;
};

/* Returns room for `more` bytes at the end without counting them in the size, or NULL. */
uint8_t *sink_reserve(struct sink *sink, size_t more);
void sink_put(struct sink *sink, const void *data, size_t size);
/* Appends the low `width` bytes of value, least significant first. */
void sink_put_int(struct sink *sink, uint64_t value, size_t width);
/* Appends seven bits a byte, least significant first; the high bit says that more follow. */
void sink_put_varint(struct sink *sink, uint64_t value);
/* Appends text, and keeps a NUL after it that the size does not count. */
void sink_printf(struct sink *sink, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Returns 0, or -ENOMEM if any write was lost. */
int sink_error(const struct sink *sink);
/* Frees the data and leaves the sink empty. */
void sink_free(struct sink *sink);

static inline struct bytes sink_bytes(const struct sink *sink)
{
    return bytes_of(sink->data, sink->size);
}

/* Reads untrusted bytes. Reading past the end sets `failed` and yields zeros or nothing. */
struct cursor {
    struct bytes rest;
    bool failed;
};

struct bytes cursor_take(struct cursor *cursor, size_t size);
uint64_t cursor_int(struct cursor *cursor, size_t width);
uint64_t cursor_varint(struct cursor *cursor);

#endif
