#include "tests/support/sync_tools.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/store/disk/storage.h"

#define RSYNC "exec rsync -a --modify-window=-1 "
#define UNISON_SKIPPED 1

/* Returns the exit code, which may be at most `worst`. The output ends in a NUL. */
__attribute__((format(printf, 3, 4))) static int run_shell(int worst, struct sink *output,
                                                           const char *format, ...)
{
    char command[1024], chunk[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(command, sizeof command, format, arguments);
    va_end(arguments);
    FILE *pipe = popen(command, "re"); /* NOLINT(cert-env33-c) */
    if (!pipe)
        abort();
    for (size_t got; (got = fread(chunk, 1, sizeof chunk, pipe)) > 0;)
        sink_put(output, chunk, got);
    sink_put(output, "", 1);
    int result = pclose(pipe);
    if (output->failed || !WIFEXITED(result) || WEXITSTATUS(result) > worst) {
        fprintf(stderr, "%s failed:\n%s", command, output->failed ? "" : (char *)output->data);
        abort();
    }
    return WEXITSTATUS(result);
}

void rsync_run(const char *options, const char *from, const char *to)
{
    struct sink output = {0};
    run_shell(0, &output, RSYNC "%s %s/ %s/", options, from, to);
    sink_free(&output);
}

void rsync_plan(const char *options, const char *from, const char *to, struct sink *steps)
{
    struct sink output = {0};
    char *rest;
    run_shell(0, &output, RSYNC "-n --out-format='%%o %%n' %s %s/ %s/", options, from, to);
    for (char *line = strtok_r((char *)output.data, "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest)) {
        char *last = line + strlen(line) - 1;
        if (*last == '/')
            *last = '\0';
        if (LIST_ADD(*steps, struct rsync_step, strncmp(line, "del. ", 5) == 0,
                     short_path_of("", line + strlen("send "))) != 0)
            abort();
    }
    sink_free(&output);
}

static bool copy_whole(const char *source, const struct stat *status, const char *target)
{
    struct sink bytes = {0};
    (void)unlink(target);
    int fd = open(target, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    bool done = fd >= 0 && storage_load(AT_FDCWD, source, SIZE_MAX, &bytes) == 0 &&
                storage->write(fd, sink_bytes(&bytes), 0) == 0 &&
                fchmod(fd, status->st_mode & ALLPERMS) == 0 &&
                storage_set_mtime(fd, status, status->st_mtim) == 0;
    if (fd >= 0)
        close(fd);
    sink_free(&bytes);
    return done;
}

void rsync_take_step(const struct rsync_step *step, const char *from, const char *to)
{
    struct short_path source = short_path_of(from, step->path.text),
                      target = short_path_of(to, step->path.text);
    struct stat status;
    bool done;
    if (step->deletes)
        done = remove(target.text) == 0 || errno == ENOTEMPTY;
    else if (stat(source.text, &status) != 0)
        done = false;
    else if (S_ISDIR(status.st_mode))
        done = mkdir(target.text, status.st_mode & ALLPERMS) == 0 || errno == EEXIST;
    else
        done = copy_whole(source.text, &status, target.text);
    if (!done) {
        perror(target.text);
        abort();
    }
}

/* Its fast check goes by whole seconds. */
bool unison_run(const char *archive, const char *first, const char *second)
{
    struct sink output = {0};
    int code = run_shell(UNISON_SKIPPED, &output,
                         "UNISON=%s HOME=%s unison %s %s -batch -times -fastcheck false "
                         "-confirmbigdel=false -log=false 2>&1",
                         archive, archive, first, second);
    sink_free(&output);
    return code == 0;
}
