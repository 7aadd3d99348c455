/* Waits without sleeping, for a moment. Waking a thread takes tens of microseconds, above all in a
 * virtual machine, which is more than many of the things waited for. It makes the first read of
 * a large file, a run of short parallel loops, up to 1.1 times as fast. Searches gain nothing. */
#ifndef CODEC_BASE_SPIN_H
#define CODEC_BASE_SPIN_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* One wait. */
struct spin {
    unsigned microseconds; /* the longest that it may spin */
    uint64_t began;        /* 0 at first */
};

/* Enough for another thread to finish a step. */
#define SPIN_BRIEFLY ((struct spin){.microseconds = 300})

/* Lets any other thread have the core, and returns whether to look again rather than sleep. That is
 * never so on one core, nor while other work is waiting for the cores. */
bool spin_again(struct spin *spin);

/* Takes a mutex that is seldom held for long. */
void spin_lock(pthread_mutex_t *mutex);

#endif
