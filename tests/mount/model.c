/* model STORE MOUNT PLAIN SEED OPERATIONS THREADS
 *
 * Does the same seeded operations in a mount and in a plain directory, and fails at the first
 * difference. Each thread has a subdirectory to itself. A lone thread also remounts and optimizes.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/texts.h"

#define NAMES 12
#define HANDLES 4
#define THREADS_MAX 16
#define FILE_MAX 300000
#define POOL_SIZE (1 << 20)
#define SIDES 2 /* the mount, then the plain directory */

struct actor {
    uint64_t seed, step;
    bool leads; /* only one may optimize */
    char roots[SIDES][PATH_MAX / 2];
    int handles[HANDLES][SIDES];
    uint8_t contents[SIDES][2 * FILE_MAX];
};

static char *store, *mount_point;
static uint64_t operations, threads;
static struct sink pool;

static void agree(const struct actor *actor, bool agreed, const char *what)
{
    if (agreed)
        return;
    fprintf(stderr, "model: %s: step %llu: %s differs (%s)\n", actor->roots[0],
            (unsigned long long)actor->step, what, strerror(errno));
    _exit(1);
}

static long outcome(long result)
{
    return result < 0 ? -errno : result;
}

/* Evaluates a call once for each `side`, and insists on the same result or errno. */
#define BOTH(actor, call)                                                                          \
    do {                                                                                           \
        long results[SIDES];                                                                       \
        for (int side = 0; side < SIDES; side++)                                                   \
            results[side] = outcome(call);                                                         \
        agree(actor, results[0] == results[1], #call);                                             \
    } while (0)

struct path {
    char text[PATH_MAX];
};

static struct path path_of(const struct actor *actor, int side, size_t name)
{
    struct path path;
    snprintf(path.text, sizeof path.text, "%s/%sf%zu", actor->roots[side], name % 3 ? "" : "sub/",
             name);
    return path;
}

static size_t below(struct actor *actor, size_t bound)
{
    return random_below(&actor->seed, bound);
}

/* Mostly small, and often near a block's edge. */
static size_t any_offset(struct actor *actor)
{
    if (below(actor, 12) == 0)
        return 65536 * (1 + below(actor, 3)) - 40 + below(actor, 80);
    return below(actor, below(actor, 12) ? 6000 : FILE_MAX);
}

static void close_handle(struct actor *actor, int *handle)
{
    if (handle[0] >= 0)
        BOTH(actor, close(handle[side]));
    handle[0] = handle[1] = -1;
}

static void reopen(struct actor *actor, int *handle, size_t name)
{
    static const int extras[] = {O_CREAT, O_CREAT, O_CREAT | O_TRUNC, O_CREAT | O_APPEND, 0};
    int flags = O_RDWR | O_CLOEXEC | extras[below(actor, COUNT_OF(extras))];
    close_handle(actor, handle);
    BOTH(actor, (handle[side] = open(path_of(actor, side, name).text, flags, 0644)) < 0 ? -1 : 0);
}

static size_t compare_range(struct actor *actor, const int *handle, size_t offset, size_t length)
{
    ssize_t got = 0;
    BOTH(actor, got = pread(handle[side], actor->contents[side], length, (off_t)offset));
    agree(actor, got >= 0 && memcmp(actor->contents[0], actor->contents[1], (size_t)got) == 0,
          "the contents");
    return (size_t)got;
}

static size_t compare_status(struct actor *actor, const int *handle)
{
    struct stat status[SIDES];
    BOTH(actor, fstat(handle[side], &status[side]));
    agree(actor, status[0].st_size == status[1].st_size, "the size");
    agree(actor, status[0].st_nlink == status[1].st_nlink, "the number of links");
    return (size_t)status[1].st_size;
}

static int write_mapped(int fd, size_t offset, struct bytes data)
{
    uint8_t *map = mmap(NULL, offset + data.size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (map == MAP_FAILED)
        return -1;
    memcpy(map + offset, data.data, data.size);
    return munmap(map, offset + data.size);
}

static void use_handle(struct actor *actor, const int *handle)
{
    size_t offset = any_offset(actor), length = 1 + any_offset(actor), pick = below(actor, 100);
    const uint8_t *data = pool.data + below(actor, pool.size - length);
    size_t size = compare_status(actor, handle);
    if (pick < 45 && size <= FILE_MAX) {
        BOTH(actor, pwrite(handle[side], data, length, (off_t)offset));
    } else if (pick < 60) {
        BOTH(actor, ftruncate(handle[side], (off_t)offset));
    } else if (pick < 68 && offset < size) {
        BOTH(actor, write_mapped(handle[side], offset, bytes_of(data, MIN(length, size - offset))));
    } else if (pick < 72) {
        int mode = pick % 2 ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : 0;
        BOTH(actor, fallocate(handle[side], mode, (off_t)offset, (off_t)length));
    } else if (pick == 72) {
        agree(actor, fsync(handle[0]) == 0, "fsync");
    } else {
        /* Or the kernel would answer from its cache. */
        posix_fadvise(handle[0], 0, 0, POSIX_FADV_DONTNEED);
        compare_range(actor, handle, pick % 2 ? offset : 0,
                      pick % 2 ? length : 2 * (size_t)FILE_MAX);
    }
}

/* Leaves the plain file's contents in the actor, and returns their size. */
static size_t compare_file(struct actor *actor, size_t name)
{
    int handle[SIDES];
    BOTH(actor, (handle[side] = open(path_of(actor, side, name).text, O_RDONLY)) < 0 ? -1 : 0);
    size_t size = handle[0] < 0 ? 0 : compare_range(actor, handle, 0, 2 * (size_t)FILE_MAX);
    close_handle(actor, handle);
    return size;
}

static void close_all(struct actor *actor)
{
    for (size_t i = 0; i < HANDLES; i++)
        close_handle(actor, actor->handles[i]);
}

static unsigned list_hits(struct actor *actor, struct bytes pattern)
{
    struct sink path = {0};
    unsigned hits = 0;
    sink_printf(&path, "%s/.search/+bytes/", actor->roots[0]);
    for (size_t i = 0; i < pattern.size; i++)
        sink_printf(&path, "%%%02X", pattern.data[i]);
    DIR *listing = path.failed ? NULL : opendir((const char *)path.data);
    agree(actor, listing != NULL, "opening a search");
    errno = 0;
    for (const struct dirent *entry; (entry = readdir(listing));)
        if (entry->d_name[0] != '.')
            hits |= 1u << strtoul(strchr(entry->d_name, 'f') + 1, NULL, 10);
    agree(actor, errno == 0, "listing a search");
    closedir(listing);
    sink_free(&path);
    return hits;
}

static void search(struct actor *actor)
{
    uint8_t pattern[40];
    close_all(actor);
    size_t length = 1 + below(actor, sizeof pattern),
           size = compare_file(actor, below(actor, NAMES));
    const uint8_t *source = size > length ? actor->contents[1] : pool.data;
    memcpy(pattern, source + below(actor, (size > length ? size : pool.size) - length), length);
    unsigned listed = list_hits(actor, bytes_of(pattern, length)), expected = 0;
    for (size_t name = 0; name < NAMES; name++)
        if (memmem(actor->contents[1], compare_file(actor, name), pattern, length))
            expected |= 1u << name;
    agree(actor, listed == expected, "a search");
}

static void run_densefs(const struct actor *actor, const char *command, char *first, char *second)
{
    char *arguments[] = {(char *)"densefs", (char *)command, first, second, NULL};
    pid_t child;
    int status = -1;
    if (posix_spawnp(&child, arguments[0], NULL, NULL, arguments, environ) == 0)
        waitpid(child, &status, 0);
    agree(actor, status == 0, command);
}

static void take_step(struct actor *actor)
{
    size_t pick = below(actor, 2000), name = below(actor, NAMES), other = below(actor, NAMES);
    int *handle = actor->handles[below(actor, HANDLES)];
    unsigned flags = pick % 4 == 0 ? RENAME_EXCHANGE : pick % 4 == 1 ? RENAME_NOREPLACE : 0;
    if (pick == 0 && threads == 1) {
        close_all(actor);
        run_densefs(actor, "unmount", mount_point, NULL);
        run_densefs(actor, "mount", store, mount_point);
    } else if (pick < 3 && actor->leads) {
        run_densefs(actor, "optimize", (char *)"--quiet", mount_point);
    } else if (pick < 20) {
        search(actor);
    } else if (pick < 80) {
        BOTH(actor, renameat2(AT_FDCWD, path_of(actor, side, name).text, AT_FDCWD,
                              path_of(actor, side, other).text, getenv("BACKING") ? 0 : flags));
    } else if (pick < 110) {
        BOTH(actor, link(path_of(actor, side, name).text, path_of(actor, side, other).text));
    } else if (pick < 160) {
        BOTH(actor, unlink(path_of(actor, side, name).text));
    } else if (pick < 180) {
        BOTH(actor, truncate(path_of(actor, side, name).text, (off_t)other * 700));
    } else if (pick < 260) {
        compare_file(actor, name);
    } else if (pick < 460 || handle[0] < 0) {
        reopen(actor, handle, name);
    } else {
        use_handle(actor, handle);
    }
}

static void *act(void *context)
{
    struct actor *actor = context;
    memset(actor->handles, -1, sizeof actor->handles);
    for (int side = 0; side < SIDES; side++) {
        struct path sub = path_of(actor, side, 0);
        *strrchr(sub.text, '/') = 0;
        agree(actor, mkdir(actor->roots[side], 0755) == 0 && mkdir(sub.text, 0755) == 0, "mkdir");
    }
    for (; actor->step < operations / threads; actor->step++)
        take_step(actor);
    search(actor);
    return NULL;
}

int main(int argc, char **argv)
{
    static struct actor actors[THREADS_MAX];
    pthread_t running[THREADS_MAX];
    if (argc != 7 || (threads = strtoull(argv[6], NULL, 10)) - 1 >= THREADS_MAX)
        return 2;
    store = argv[1];
    mount_point = argv[2];
    operations = strtoull(argv[5], NULL, 10);
    uint64_t seed = strtoull(argv[4], NULL, 10), count = threads;
    while (pool.size < POOL_SIZE)
        text_generate(random_below(&seed, TEXT_KINDS), 50000, &seed, &pool);
    for (uint64_t i = 0; i < count; i++) {
        actors[i].seed = random_next(&seed);
        actors[i].leads = i == 0;
        for (int side = 0; side < SIDES; side++)
            snprintf(actors[i].roots[side], sizeof actors[i].roots[side], "%s/%d", argv[2 + side],
                     (int)i);
        if (pthread_create(&running[i], NULL, act, &actors[i]) != 0)
            return 2;
    }
    for (uint64_t i = 0; i < count; i++)
        pthread_join(running[i], NULL);
    printf("%llu operations agree\n", (unsigned long long)operations);
    return 0;
}
