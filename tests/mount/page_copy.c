/* page_copy sendfile|mmap FILE|-: prints as much of a file as its size says, by a way that goes
 * through the kernel's page cache. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/mount/assertion.h"

int main(int argc, char **argv)
{
    struct stat status;
    CHECK(argc == 3);
    int fd = strcmp(argv[2], "-") == 0 ? STDIN_FILENO : open(argv[2], O_RDONLY);
    CHECK(fd >= 0 && fstat(fd, &status) == 0);
    size_t size = (size_t)status.st_size;
    if (strcmp(argv[1], "mmap") == 0) {
        const char *map = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
        CHECK(map != MAP_FAILED && fwrite(map, 1, size, stdout) == size && fflush(stdout) == 0);
        return 0;
    }
    for (ssize_t sent; size > 0; size -= (size_t)sent) {
        sent = sendfile(STDOUT_FILENO, fd, NULL, size);
        CHECK(sent > 0);
    }
    return 0;
}
