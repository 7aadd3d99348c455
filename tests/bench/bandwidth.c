/* bandwidth: prints how many GB a second all cores together read from memory. */
#include <stdio.h>
#include <stdlib.h>

#include "codec/base/bytes.h"
#include "codec/base/parallel.h"
#include "tests/bench/clock.h"

/* Together far more than any cache holds. */
#define SLICE_SIZE ((size_t)8 << 20)
#define SLICES 128
#define ROUNDS 3

static int scan_slice(void *memory, size_t index, unsigned worker)
{
    (void)worker;
    return memchr((char *)memory + index * SLICE_SIZE, 0, SLICE_SIZE) != NULL;
}

int main(void)
{
    char *memory = malloc(SLICES * SLICE_SIZE);
    double best = 0;

    if (!memory)
        errx(1, "out of memory");
    memset(memory, 1, SLICES * SLICE_SIZE);
    for (int round = 0; round < ROUNDS; round++) {
        double began = microseconds(CLOCK_MONOTONIC);
        if (parallel_for(SLICES, scan_slice, memory))
            errx(1, "the scan ended early");
        double speed = SLICES * SLICE_SIZE / (microseconds(CLOCK_MONOTONIC) - began) / 1e3;
        best = MAX(best, speed);
    }
    free(memory);
    printf("%.1f\n", best);
    return 0;
}
