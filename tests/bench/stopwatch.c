/* stopwatch OUTPUT COMMAND...: runs a whole process with its output piped here, and prints the
 * microseconds that it took, its peak memory in KiB, and its exit code. What it printed is saved as
 * OUTPUT once the clock has stopped, or dropped if OUTPUT is "-". */
#include <err.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "codec/base/bytes.h"
#include "tests/bench/clock.h"

#define READ_SIZE 65536
#define SIGNALLED 128

static pid_t start(char **command, int output)
{
    posix_spawn_file_actions_t actions;
    pid_t child;

    if (posix_spawn_file_actions_init(&actions) ||
        posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) ||
        posix_spawnp(&child, command[0], &actions, NULL, command, environ))
        errx(1, "cannot run %s", command[0]);
    posix_spawn_file_actions_destroy(&actions);
    return child;
}

static void drain(int fd, struct sink *output, bool keep)
{
    for (ssize_t got = 1; got > 0;) {
        uint8_t *room = sink_reserve(output, READ_SIZE);
        got = room ? read(fd, room, READ_SIZE) : -1;
        if (got < 0)
            err(1, "reading the output");
        output->size += keep ? (size_t)got : 0;
    }
}

static void save(const char *path, const struct sink *output)
{
    FILE *file = fopen(path, "w");
    if (!file || fwrite(output->data, 1, output->size, file) != output->size || fclose(file))
        err(1, "%s", path);
}

int main(int argc, char **argv)
{
    struct sink output = {0};
    struct rusage usage;
    int ends[2], status;

    if (argc < 3)
        errx(1, "usage: stopwatch OUTPUT COMMAND...");
    if (pipe2(ends, O_CLOEXEC))
        err(1, "pipe");
    bool keep = strcmp(argv[1], "-") != 0;

    double began = microseconds(CLOCK_MONOTONIC);
    pid_t child = start(argv + 2, ends[1]);
    close(ends[1]);
    drain(ends[0], &output, keep);
    if (wait4(child, &status, 0, &usage) < 0)
        err(1, "wait");
    double taken = microseconds(CLOCK_MONOTONIC) - began;

    if (keep)
        save(argv[1], &output);
    sink_free(&output);
    printf("%.0f %ld %d\n", taken, usage.ru_maxrss,
           WIFEXITED(status) ? WEXITSTATUS(status) : SIGNALLED + WTERMSIG(status));
    return 0;
}
