/* pages holes|times|crowd|direct DIRECTORY
 * pages signal DIRECTORY DAEMON_PID
 *
 * Works on files whose pages in the kernel differ from what the daemon has, and checks the
 * outcome. */
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tests/mount/assertion.h"

#define BLOCK ((off_t)64 << 10)
#define MAPPED_SIZE (16 * BLOCK)
/* More than the daemon has workers. */
#define CROWD 100
#define DIRECT_SIZE (10 * BLOCK)
#define DIRECT_ROUNDS 200

static const struct timespec chosen_times[2] = {{1000, 0}, {2000, 0}};

struct mapped {
    int fd;
    char *bytes;
};

/* Makes a file that is one hole, and maps it. */
static struct mapped map_new(const char *name)
{
    int fd = open(name, O_RDWR | O_CREAT | O_EXCL, 0644);
    CHECK(fd >= 0 && ftruncate(fd, MAPPED_SIZE) == 0);
    char *bytes = mmap(NULL, MAPPED_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(bytes != MAP_FAILED);
    return (struct mapped){fd, bytes};
}

static void find_holes(void)
{
    struct stat status;
    struct mapped file = map_new("holes");
    int reader = open("holes", O_RDONLY);
    CHECK(reader >= 0 && close(file.fd) == 0);

    file.bytes[5 * BLOCK] = 1;
    CHECK(fstat(reader, &status) == 0 && status.st_blocks > 0);
    CHECK(lseek(reader, 0, SEEK_DATA) == 5 * BLOCK);
    file.bytes[2 * BLOCK] = 1;
    CHECK(lseek(reader, 0, SEEK_DATA) == 2 * BLOCK);
    file.bytes[3 * BLOCK] = file.bytes[4 * BLOCK] = file.bytes[6 * BLOCK] = 1;
    CHECK(lseek(reader, 2 * BLOCK, SEEK_HOLE) == 7 * BLOCK);
    CHECK(lseek(reader, 7 * BLOCK, SEEK_DATA) < 0 && errno == ENXIO);
}

static time_t mtime_after_sync(struct mapped file)
{
    struct statx status;
    CHECK(msync(file.bytes, MAPPED_SIZE, MS_SYNC) == 0);
    CHECK(statx(file.fd, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_MTIME, &status) == 0);
    return status.stx_mtime.tv_sec;
}

static void set_times(void)
{
    struct mapped file = map_new("times");

    file.bytes[0] = 1;
    CHECK(futimens(file.fd, chosen_times) == 0);
    CHECK(mtime_after_sync(file) == chosen_times[1].tv_sec);
    file.bytes[0] = 2;
    CHECK(utimensat(AT_FDCWD, "times", chosen_times, 0) == 0);
    CHECK(mtime_after_sync(file) == chosen_times[1].tv_sec);

    /* A store that comes after the time is a change like any other. */
    CHECK(futimens(file.fd, chosen_times) == 0);
    file.bytes[0] = 3;
    CHECK(mtime_after_sync(file) > chosen_times[1].tv_sec);
}

static pthread_barrier_t all_dirty;

static void *dirty_and_set_times(void *mapped)
{
    const struct mapped *file = mapped;
    memset(file->bytes, 1, BLOCK);
    pthread_barrier_wait(&all_dirty);
    CHECK(futimens(file->fd, chosen_times) == 0);
    CHECK(mtime_after_sync(*file) == chosen_times[1].tv_sec);
    return NULL;
}

static void set_times_in_a_crowd(void)
{
    struct mapped files[CROWD];
    pthread_t threads[CROWD];

    CHECK(pthread_barrier_init(&all_dirty, NULL, CROWD) == 0);
    for (int i = 0; i < CROWD; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        files[i] = map_new(name);
        CHECK(pthread_create(&threads[i], NULL, dirty_and_set_times, &files[i]) == 0);
    }
    for (int i = 0; i < CROWD; i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
}

static void *set_times_of(void *mapped)
{
    const struct mapped *file = mapped;
    CHECK(futimens(file->fd, chosen_times) == 0 || errno == ENOTCONN || errno == ECONNABORTED);
    return NULL;
}

/* The daemon has begun on the pages once it knows of the first, which the file's blocks show. */
static void signal_during_write_back(pid_t daemon)
{
    struct statx status = {0};
    pthread_t thread;
    struct mapped file = map_new("signalled");

    memset(file.bytes, 1, MAPPED_SIZE);
    CHECK(pthread_create(&thread, NULL, set_times_of, &file) == 0);
    while (status.stx_blocks <= 1)
        CHECK(statx(file.fd, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BLOCKS, &status) == 0);
    CHECK(kill(daemon, SIGTERM) == 0 && pthread_join(thread, NULL) == 0);
}

static atomic_bool writing_is_over;

static void *keep_reading(void *fd)
{
    static char text[DIRECT_SIZE];
    while (!writing_is_over)
        CHECK(pread(*(const int *)fd, text, sizeof text, 0) >= 0);
    return NULL;
}

static void write_asynchronously(aio_context_t context, int fd, const char *text)
{
    struct iocb request = {.aio_lio_opcode = IOCB_CMD_PWRITE,
                           .aio_fildes = (unsigned)fd,
                           .aio_buf = (uintptr_t)text,
                           .aio_nbytes = DIRECT_SIZE};
    struct io_event event = {0};
    CHECK(syscall(SYS_io_submit, context, 1, (struct iocb *[]){&request}) == 1);
    CHECK(syscall(SYS_io_getevents, context, 1, 1, &event, NULL) == 1 && event.res == DIRECT_SIZE);
}

static void write_past_the_cache(void)
{
    static _Alignas(4096) char written[DIRECT_SIZE];
    static char found[DIRECT_SIZE];
    aio_context_t context = 0;
    pthread_t thread;
    int writer = open("direct", O_WRONLY | O_CREAT | O_DIRECT, 0644);
    int reader = open("direct", O_RDONLY);

    CHECK(writer >= 0 && reader >= 0 && syscall(SYS_io_setup, 1, &context) == 0);
    CHECK(pthread_create(&thread, NULL, keep_reading, &reader) == 0);
    for (int round = 1; round <= DIRECT_ROUNDS; round++) {
        memset(written, round, sizeof written);
        write_asynchronously(context, writer, written);
        CHECK(pread(reader, found, sizeof found, 0) == DIRECT_SIZE);
        CHECK(memcmp(found, written, sizeof found) == 0);
    }
    writing_is_over = true;
    CHECK(pthread_join(thread, NULL) == 0);
}

int main(int argc, char **argv)
{
    CHECK(argc >= 3 && chdir(argv[2]) == 0);
    if (strcmp(argv[1], "holes") == 0) {
        find_holes();
    } else if (strcmp(argv[1], "times") == 0) {
        set_times();
    } else if (strcmp(argv[1], "crowd") == 0) {
        set_times_in_a_crowd();
    } else if (strcmp(argv[1], "direct") == 0) {
        write_past_the_cache();
    } else {
        CHECK(strcmp(argv[1], "signal") == 0 && argc == 4);
        signal_during_write_back((pid_t)strtol(argv[3], NULL, 10));
    }
    return 0;
}
