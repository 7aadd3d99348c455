/* scatter SAMPLE DIR COUNT: fills DIR with small files cut from a text, a thousand to a directory.
 * Each starts with its own number, so that some patterns are in one file only. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/store/disk/storage.h"
#include "tests/support/texts.h"

#define FILES_IN_DIRECTORY 1000
#define CUT_MAX 600

int main(int argc, char **argv)
{
    struct sink text = {0};
    uint64_t seed = 1;

    if (argc != 4 || storage_load(AT_FDCWD, argv[1], SIZE_MAX, &text) || text.size <= CUT_MAX)
        errx(1, "usage: scatter SAMPLE DIR COUNT");
    for (size_t i = 0, count = strtoul(argv[3], NULL, 10); i < count; i++) {
        char path[4096];
        snprintf(path, sizeof path, "%s/%04zu", argv[2], i / FILES_IN_DIRECTORY);
        if (i % FILES_IN_DIRECTORY == 0 && mkdir(path, 0755))
            err(1, "%s", path);

        snprintf(path, sizeof path, "%s/%04zu/note-%07zu.txt", argv[2], i / FILES_IN_DIRECTORY, i);
        const uint8_t *cut = text.data + random_below(&seed, text.size - CUT_MAX);
        size_t size = 1 + random_below(&seed, CUT_MAX);
        FILE *file = fopen(path, "w");
        if (!file || fprintf(file, "Note %07zu\n", i) < 0 || fwrite(cut, size, 1, file) != 1 ||
            fclose(file))
            err(1, "%s", path);
    }
    sink_free(&text);
    return 0;
}
