/* calls set|verify DIRECTORY
 *
 * Makes system calls that no shell command does, and checks what they return. After a remount,
 * `verify` checks what they left. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/mount/assertion.h"

#define MAPPED_SIZE 200000
#define MIB ((off_t)1 << 20)

static const struct timespec chosen_times[2] = {{1000, 1}, {-86400, 123456789}};

static int create(const char *name, mode_t mode, const char *text)
{
    int fd = open(name, O_RDWR | O_CREAT | O_EXCL, mode);
    CHECK(fd >= 0 && write(fd, text, strlen(text)) == (ssize_t)strlen(text));
    return fd;
}

static void check_text(int fd, const char *text)
{
    char found[64] = "";
    CHECK(pread(fd, found, sizeof found - 1, 0) >= 0 && strcmp(found, text) == 0 && close(fd) == 0);
}

static void write_through_a_map_that_outlives_its_descriptor(void)
{
    int fd = create("mapped", 0644, "");
    CHECK(ftruncate(fd, MAPPED_SIZE) == 0);
    char *map = mmap(NULL, MAPPED_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(map != MAP_FAILED && close(fd) == 0);
    memset(map, 'm', MAPPED_SIZE);
    CHECK(munmap(map, MAPPED_SIZE) == 0);
}

static void lock(void)
{
    struct flock range = {.l_type = F_WRLCK, .l_len = 10};
    int first = create("locked", 0644, ""), second = open("locked", O_RDWR);
    CHECK(flock(first, LOCK_EX) == 0 && flock(second, LOCK_SH | LOCK_NB) < 0);
    CHECK(fcntl(first, F_OFD_SETLK, &range) == 0 && fcntl(second, F_OFD_SETLK, &range) < 0);
    CHECK(close(first) == 0 && fcntl(second, F_OFD_SETLK, &range) == 0 && close(second) == 0);
}

static void rename_and_unlink_open_files(void)
{
    struct stat status;
    int moved = create("before", 0644, "dirty"), replaced = create("after", 0644, "replaced");
    CHECK(rename("before", "after") == 0 && write(moved, " still", 6) == 6 && close(moved) == 0);
    check_text(replaced, "replaced");

    /* Whoever has looked a file up can still use it once it has been replaced. */
    char path[32];
    CHECK(close(create("old", 0644, "old")) == 0 && close(create("new", 0644, "newer")) == 0);
    snprintf(path, sizeof path, "/proc/self/fd/%d", open("old", O_PATH));
    CHECK(rename("new", "old") == 0);
    if (!getenv("BACKING"))
        check_text(open(path, O_RDONLY), "old");

    CHECK(mkdir("directory", 0755) == 0);
    int fd = create("directory/gone", 0644, "gone");
    CHECK(unlink("directory/gone") == 0 && rmdir("directory") == 0);
    CHECK(write(fd, " but open", 9) == 9 && fsync(fd) == 0 && fchmod(fd, 0600) == 0);
    CHECK(fstat(fd, &status) == 0 && status.st_nlink == 0 && status.st_size == 13);
    check_text(fd, "gone but open");
}

/* These flags are the backing file system's to honour, and some refuse them. */
static void rename_with_flags(void)
{
    CHECK(close(create("left", 0644, "right")) == 0 && close(create("right", 0644, "left")) == 0);
    CHECK(renameat2(AT_FDCWD, "left", AT_FDCWD, "right", RENAME_NOREPLACE) < 0 && errno == EEXIST);
    if (renameat2(AT_FDCWD, "left", AT_FDCWD, "right", RENAME_EXCHANGE) == 0)
        return;
    CHECK(errno == EINVAL && getenv("BACKING"));
    CHECK(rename("left", "x") == 0 && rename("right", "left") == 0 && rename("x", "right") == 0);
}

static void set_times_before_closing(void)
{
    struct stat status;
    int fd = create("timed", 0444, "written to a read-only file");
    CHECK(fstat(fd, &status) == 0 && status.st_blocks > 0);
    CHECK(futimens(fd, chosen_times) == 0 && close(fd) == 0);
}

static void make_holes(void)
{
    static char ones[MIB];
    int fd = create("holes", 0644, "");
    memset(ones, 1, sizeof ones);
    CHECK(fallocate(fd, 0, 0, 3 * MIB) == 0 && pwrite(fd, ones, MIB, MIB) == MIB);
    CHECK(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, MIB, MIB / 2) == 0);
    CHECK(ftruncate(fd, 102400 * MIB) == 0 && close(fd) == 0);
}

static void remove_while_listing(void)
{
    enum { COUNT = 500 };
    int removed = 0;
    CHECK(mkdir("listed", 0755) == 0);
    for (int i = 0; i < COUNT; i++) {
        char name[100];
        snprintf(name, sizeof name, "listed/%080d", i);
        CHECK(symlink("x", name) == 0);
    }
    DIR *listing = opendir("listed");
    CHECK(listing);
    for (const struct dirent *entry; (entry = readdir(listing));)
        removed += unlinkat(dirfd(listing), entry->d_name, 0) == 0;
    CHECK(closedir(listing) == 0 && removed == COUNT && rmdir("listed") == 0);
}

static void verify(void)
{
    static char mapped[MAPPED_SIZE + 1];
    struct stat status;
    int fd = open("mapped", O_RDONLY);
    CHECK(read(fd, mapped, sizeof mapped) == MAPPED_SIZE && strspn(mapped, "m") == MAPPED_SIZE);
    check_text(open("after", O_RDONLY), "dirty still");
    check_text(open("left", O_RDONLY), "left");
    check_text(open("right", O_RDONLY), "right");
    check_text(open("timed", O_RDONLY), "written to a read-only file");
    CHECK(stat("timed", &status) == 0 && status.st_blocks > 0);
    CHECK(status.st_mtim.tv_sec == chosen_times[1].tv_sec);
    CHECK(status.st_mtim.tv_nsec == chosen_times[1].tv_nsec);
    fd = open("holes", O_RDONLY);
    CHECK(lseek(fd, 0, SEEK_DATA) == MIB + MIB / 2 && lseek(fd, 2 * MIB - 1, SEEK_HOLE) == 2 * MIB);
    CHECK(lseek(fd, 2 * MIB, SEEK_DATA) < 0 && errno == ENXIO);
    CHECK(lseek(fd, 0, SEEK_END) == 102400 * MIB);
}

int main(int argc, char **argv)
{
    CHECK(argc == 3 && chdir(argv[2]) == 0);
    if (strcmp(argv[1], "set") == 0) {
        write_through_a_map_that_outlives_its_descriptor();
        lock();
        rename_and_unlink_open_files();
        rename_with_flags();
        set_times_before_closing();
        make_holes();
        remove_while_listing();
    }
    verify();
    return 0;
}
