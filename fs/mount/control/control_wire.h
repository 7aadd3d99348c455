/* What passes between control_call, in the command, and control_ioctl, in the daemon.
 *
 * The request goes in as parcels, one for each ioctl. The answer comes out as one run of bytes,
 * in which each frame follows its 4-byte length; FRAME_END and the job's negated 4-byte result
 * come last. The frames of a search, a stat and an optimize each hold one or more events. */
#ifndef FS_MOUNT_CONTROL_CONTROL_WIRE_H
#define FS_MOUNT_CONTROL_CONTROL_WIRE_H

#include <stdint.h>
#include <sys/ioctl.h>

#include "codec/base/bytes.h"

/* An ioctl's number has room for no greater size on some CPUs. */
#define PARCEL_SIZE 8188
#define FRAME_FIELD_SIZE 4
#define FRAME_END UINT32_MAX

struct parcel {
    uint8_t verb;
    uint8_t first, last;
    uint32_t size;
    uint8_t data[PARCEL_SIZE - 8];
};

#define CONTROL_IOCTL_TYPE 0xD5
/* The job starts with the last parcel. */
#define CONTROL_PUT _IOW(CONTROL_IOCTL_TYPE, 0x61, struct parcel)
/* Waits for more of the answer, and returns how many bytes came. */
#define CONTROL_GET _IOR(CONTROL_IOCTL_TYPE, 0x62, uint8_t[PARCEL_SIZE])

/* Something that a job tells its caller. Each job has its own types, and some types are followed by
 * more varints. */
struct control_event {
    uint8_t type;
    uint64_t number;
    struct bytes text; /* once taken, it is followed by an uncounted NUL */
};

/* Failure shows in the sink's or the cursor's `failed`. What is taken points into the cursor. */
void wire_put_string(struct sink *out, struct bytes string);
struct bytes wire_take_string(struct cursor *cursor);
void wire_put_event(struct sink *out, struct control_event event);
struct control_event wire_take_event(struct cursor *cursor);

#endif
