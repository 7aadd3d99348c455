#include "fs/store/disk/xattrs.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>

#include "fs/store/disk/storage.h"

/* More would weigh on every reading of the pack's index. */
#define PACKED_SIZE_MAX 1024

struct xattr {
    const char *key;
    struct bytes value;
};

/* Returns false at the end, and fails the cursor if that came too soon. */
static bool take_xattr(struct cursor *cursor, struct xattr *out)
{
    if (cursor->failed || cursor->rest.size == 0)
        return false;
    out->key = (const char *)cursor->rest.data;
    cursor_take(cursor, strnlen(out->key, cursor->rest.size) + 1);
    out->value = cursor_take(cursor, cursor_varint(cursor));
    return !cursor->failed;
}

int xattrs_read(int fd, struct sink *out)
{
    ssize_t size = storage_get_xattr(fd, NULL, NULL, (struct buffer){0});
    if (size <= 0)
        return size == -EOPNOTSUPP || size == -ENOSYS ? 0 : (int)size;
    uint8_t *room = malloc(XATTR_LIST_MAX + XATTR_SIZE_MAX);
    if (!room)
        return -ENOMEM;
    struct buffer value = {room + XATTR_LIST_MAX, XATTR_SIZE_MAX};
    size = storage_get_xattr(fd, NULL, NULL, (struct buffer){room, XATTR_LIST_MAX});
    int error = (int)MIN(size, 0);
    for (char *key = (char *)room; !error && key < (char *)room + size; key += strlen(key) + 1) {
        ssize_t got = storage_get_xattr(fd, NULL, key, value);
        error = got == -ENODATA ? 0 : (int)MIN(got, 0);
        if (got < 0)
            continue;
        sink_put(out, key, strlen(key) + 1);
        sink_put_varint(out, (uint64_t)got);
        sink_put(out, value.data, (size_t)got);
    }
    free(room);
    return error ? error : sink_error(out);
}

int xattrs_apply(int fd, struct bytes xattrs)
{
    struct cursor cursor = {.rest = xattrs};
    for (struct xattr each; take_xattr(&cursor, &each);) {
        int error = storage->set_xattr(fd, NULL, each.key, each.value, 0);
        if (error && error != -EOPNOTSUPP && error != -ENOSYS && error != -EPERM)
            return error;
    }
    return 0;
}

ssize_t xattrs_get(struct bytes xattrs, const char *key, struct buffer out)
{
    struct cursor cursor = {.rest = xattrs};
    size_t size = 0;
    for (struct xattr each; take_xattr(&cursor, &each);) {
        if (key && strcmp(key, each.key) != 0)
            continue;
        struct bytes part = key ? each.value : bytes_of(each.key, strlen(each.key) + 1);
        if (out.size > 0 && part.size > out.size - size)
            return -ERANGE;
        if (out.size > 0 && part.size > 0)
            memcpy(out.data + size, part.data, part.size);
        size += part.size;
        if (key)
            return (ssize_t)size;
    }
    return key ? -ENODATA : (ssize_t)size;
}

bool xattrs_fit_pack(struct bytes xattrs)
{
    struct cursor cursor = {.rest = xattrs};
    for (struct xattr each; take_xattr(&cursor, &each);) {
        if (strncmp(each.key, "system.", strlen("system.")) == 0 ||
            strcmp(each.key, CAPABILITY_XATTR) == 0)
            return false;
    }
    return !cursor.failed && xattrs.size <= PACKED_SIZE_MAX;
}
