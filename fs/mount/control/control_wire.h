/* What passes between control_call and control_ioctl.
 *
 * The request goes in as parcels. The answer comes out as one run of bytes, in which each frame
 * follows its 4-byte length; FRAME_END and the job's negated 4-byte result come last. */
#ifndef FS_MOUNT_CONTROL_CONTROL_WIRE_H
#define FS_MOUNT_CONTROL_CONTROL_WIRE_H

#include <stdint.h>
#include <sys/ioctl.h>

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

#endif
