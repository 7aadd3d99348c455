/* File times: taking, comparing and storing them. */
#ifndef FS_STORE_DISK_TIMES_H
#define FS_STORE_DISK_TIMES_H

#include <time.h>

#include "codec/base/bytes.h"
#include "codec/base/clock.h"

static inline struct timespec time_now(void)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_REALTIME, &now);
    return now;
}

/* Negative, 0 or positive as a is before, at or after b. */
static inline int time_compare(struct timespec a, struct timespec b)
{
    if (a.tv_sec != b.tv_sec)
        return a.tv_sec < b.tv_sec ? -1 : 1;
    return (int)(a.tv_nsec - b.tv_nsec);
}

/* Times before 1970 count as 0. */
static inline uint64_t time_in_nanoseconds(struct timespec time)
{
    return time.tv_sec < 0 ? 0 : (uint64_t)time.tv_sec * NANOSECONDS + (uint64_t)time.tv_nsec;
}

/* Nanoseconds out of range fail the cursor. */
static inline struct timespec time_checked(uint64_t seconds, uint64_t nanoseconds,
                                           struct cursor *cursor)
{
    if (nanoseconds >= NANOSECONDS)
        cursor->failed = true;
    return (struct timespec){(time_t)seconds, (long)(nanoseconds % NANOSECONDS)};
}

#endif
