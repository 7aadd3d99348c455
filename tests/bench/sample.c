/* sample DIR SEED: prints about 8 MB of a folder's text, in pieces drawn evenly from all its bytes,
 * each followed by a newline. A smaller folder is printed whole. */
#include <err.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/support/texts.h"

#define SAMPLE_SIZE 8000000
#define PIECE_SIZE 4096
#define OPEN_DIRECTORIES 32

/* nftw passes no context. */
static uint64_t total, seed;

static int count(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)path, (void)place;
    total += type == FTW_F && S_ISREG(status->st_mode) ? (uint64_t)status->st_size : 0;
    return 0;
}

static void print_piece(const char *path, off_t offset)
{
    char piece[PIECE_SIZE];
    int fd = open(path, O_RDONLY);
    ssize_t size = fd < 0 ? -1 : pread(fd, piece, sizeof piece, offset);

    if (size < 0 || fwrite(piece, 1, (size_t)size, stdout) != (size_t)size || putchar('\n') < 0)
        err(1, "%s", path);
    close(fd);
}

static int draw(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)place;
    if (type != FTW_F || !S_ISREG(status->st_mode))
        return 0;

    /* The choice depends on the name, not on the order in which this disk lists it. */
    uint64_t own_seed = seed ^ checksum(bytes_of_string(path));
    for (off_t offset = 0; offset < status->st_size; offset += PIECE_SIZE)
        if (random_below(&own_seed, total) < SAMPLE_SIZE)
            print_piece(path, offset);
    return 0;
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(1, "usage: sample DIR SEED");
    seed = strtoull(argv[2], NULL, 10);
    if (chdir(argv[1]) || nftw(".", count, OPEN_DIRECTORIES, FTW_PHYS) ||
        nftw(".", draw, OPEN_DIRECTORIES, FTW_PHYS) || fflush(stdout))
        err(1, "%s", argv[1]);
    return 0;
}
