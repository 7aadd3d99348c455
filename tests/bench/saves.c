/* saves SAMPLE DIR COUNT: saves 100 KB of a text again and again as an editor does (write, fsync,
 * close, rename), and prints the microseconds of each save. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"
#include "tests/bench/clock.h"
#include "tests/support/texts.h"

#define FILE_SIZE 100000
#define PAUSE_US 2000

int main(int argc, char **argv)
{
    struct sink text = {0};
    uint64_t seed = 1;

    if (argc != 4 || storage_load(AT_FDCWD, argv[1], SIZE_MAX, &text) || chdir(argv[2]))
        errx(1, "usage: saves SAMPLE DIR COUNT");
    size_t size = MIN(text.size, FILE_SIZE);
    for (unsigned long left = strtoul(argv[3], NULL, 10); left > 0; left--) {
        const uint8_t *start = text.data + random_below(&seed, text.size - size + 1);
        double began = microseconds(CLOCK_MONOTONIC);
        int fd = open("saving", O_WRONLY | O_CREAT | O_TRUNC, 0644);
        if (fd < 0 || write(fd, start, size) != (ssize_t)size || fsync(fd) || close(fd) ||
            rename("saving", "saved"))
            err(1, "saving");
        printf("%.0f\n", microseconds(CLOCK_MONOTONIC) - began);
        usleep(PAUSE_US);
    }
    sink_free(&text);
    return unlink("saved") != 0;
}
