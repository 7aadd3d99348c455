/* The benchmarks' clock. */
#ifndef TESTS_BENCH_CLOCK_H
#define TESTS_BENCH_CLOCK_H

#include <err.h>
#include <time.h>

static inline double microseconds(clockid_t clock)
{
    struct timespec now;

    if (clock_gettime(clock, &now))
        err(1, "clock");
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

#endif
