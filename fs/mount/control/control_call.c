/* The command's side of the control channel. */
#include <errno.h>
#include <linux/magic.h>
#include <sys/vfs.h>

#include "fs/mount/control/control.h"
#include "fs/mount/control/control_wire.h"

static int send_request(int fd, enum control_verb verb, struct bytes request)
{
    struct cursor cursor = {request, false};
    struct parcel parcel = {.verb = (uint8_t)verb, .first = true};
    for (; !parcel.last; parcel.first = false) {
        struct bytes part = cursor_take(&cursor, MIN(cursor.rest.size, sizeof parcel.data));
        if (part.size > 0)
            memcpy(parcel.data, part.data, part.size);
        parcel.size = (uint32_t)part.size;
        parcel.last = cursor.rest.size == 0;
        if (ioctl(fd, CONTROL_PUT, &parcel) >= 0)
            continue;
        /* Other FUSE file systems refuse an unknown ioctl in several ways. */
        return errno == ENOSYS || errno == EINVAL || errno == ENOTSUP ? -ENOTTY : -errno;
    }
    return 0;
}

/* Gives the next `size` bytes of the answer, reading more if need be. `*used` bytes of
 * `received` have been given already. `out` is valid until the next call. */
static int receive(int fd, struct sink *received, size_t *used, size_t size, struct cursor *out)
{
    while (received->size - *used < size) {
        if (*used > 0)
            memmove(received->data, received->data + *used, received->size - *used);
        received->size -= *used;
        *used = 0;
        uint8_t *room = sink_reserve(received, PARCEL_SIZE);
        if (!room)
            return -ENOMEM;
        int got = ioctl(fd, CONTROL_GET, room);
        if (got < 0 && errno == EINTR)
            continue;
        if (got <= 0 || got > PARCEL_SIZE)
            return got < 0 ? -errno : -EPROTO;
        received->size += (size_t)got;
    }
    *out = (struct cursor){bytes_of(received->data + *used, size), false};
    *used += size;
    return 0;
}

int control_call(int fd, enum control_verb verb, struct bytes request,
                 int (*on_frame)(void *context, struct bytes frame), void *context)
{
    struct statfs system;
    if (fstatfs(fd, &system) < 0)
        return -errno;
    int result = system.f_type == FUSE_SUPER_MAGIC ? send_request(fd, verb, request) : -ENOTTY;
    struct sink received = {0};
    size_t used = 0;
    for (bool ended = false; result == 0 && !ended;) {
        struct cursor field = {0};
        result = receive(fd, &received, &used, FRAME_FIELD_SIZE, &field);
        uint64_t size = cursor_int(&field, FRAME_FIELD_SIZE);
        ended = size == FRAME_END;
        if (result == 0)
            result = receive(fd, &received, &used, ended ? FRAME_FIELD_SIZE : size, &field);
        if (result == 0 && ended)
            result = (int32_t)(0 - cursor_int(&field, FRAME_FIELD_SIZE));
        else if (result == 0 && on_frame)
            result = on_frame(context, field.rest);
    }
    sink_free(&received);
    return result;
}
