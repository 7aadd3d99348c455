/* A clock that never jumps. */
#ifndef CODEC_BASE_CLOCK_H
#define CODEC_BASE_CLOCK_H

#include <stdint.h>
#include <time.h>

#define NANOSECONDS 1000000000

static inline uint64_t now_ns(void)
{
    struct timespec now = {0};
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NANOSECONDS + (uint64_t)now.tv_nsec;
}

static inline uint64_t now_ms(void)
{
    return now_ns() / 1000000;
}

#endif
