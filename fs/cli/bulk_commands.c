#include "fs/cli/bulk_commands.h"

#include <fcntl.h>
#include <getopt.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/bulk/train/training_plan.h"

#define DTD_SIZE_MAX (16 << 20)
#define READ_SIZE 65536

static int take_method(const char *command, const char *name, struct training *recipe)
{
    for (recipe->method = 0; recipe->method < METHODS; recipe->method++)
        if (strcmp(name, method_name(recipe->method)) == 0)
            return KEEP_GOING;
    return complain_of_usage(command, "%s: no such method", name);
}

static bool parse_code(const char *text, struct code *code)
{
    char *end;
    unsigned long bits = strtoul(text, &end, 10);
    if (*end != ',')
        return false;
    unsigned long stoppers = strtoul(end + 1, &end, 10);
    *code = (struct code){(uint8_t)bits, (uint8_t)stoppers, false};
    return !*end && bits <= UINT8_MAX && stoppers <= UINT8_MAX && code_is_valid(*code);
}

static int take_code(const char *command, const char *text, struct training *recipe)
{
    recipe->code = CODE_ETDC;
    recipe->code_choice = strcmp(text, "auto") == 0   ? CODE_AUTO
                          : strcmp(text, "best") == 0 ? CODE_BEST
                                                      : CODE_GIVEN;
    if (recipe->code_choice != CODE_GIVEN || strcmp(text, "etdc") == 0 ||
        parse_code(text, &recipe->code))
        return KEEP_GOING;
    return complain_of_usage(
        command, "%s: no such code; in N,K, N is from 2 to 8 and K from 1 to 2^N - 1", text);
}

/* Reads to the end rather than by length, so that a pipe will do. */
static int take_dtd(const char *path, struct sink *dtd)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return complain("%s: %s", path, strerror(errno));
    ssize_t size = 1;
    for (dtd->size = 0; size > 0 && dtd->size <= DTD_SIZE_MAX; dtd->size += (size_t)MAX(size, 0)) {
        uint8_t *room = sink_reserve(dtd, READ_SIZE);
        size = room ? read(fd, room, READ_SIZE) : -1;
    }
    int error = errno;
    close(fd);
    if (size < 0)
        return complain("%s: %s", path, strerror(error));
    return size > 0 ? complain("%s: too large for a DTD; the limit is 16 MiB", path) : KEEP_GOING;
}

static int check_recipe(const char *command, const char *dtd_path, struct bulk_options *options)
{
    struct training *recipe = &options->recipe;
    if (dtd_path && recipe->method == METHOD_AUTO)
        recipe->method = METHOD_DTD;
    if (!dtd_path && recipe->method == METHOD_DTD)
        return complain_of_usage(command, "--method dtd needs --dtd FILE");
    if (dtd_path && recipe->method != METHOD_DTD)
        return complain_of_usage(command, "--dtd goes only with --method dtd");
    int code = dtd_path ? take_dtd(dtd_path, &options->dtd) : KEEP_GOING;
    if (code != KEEP_GOING)
        return code;
    recipe->dtd = sink_bytes(&options->dtd);
    if (recipe->method != METHOD_AUTO || recipe->code_choice != CODE_AUTO || recipe->best)
        recipe->origin = ORIGIN_CHOSEN;
    struct sink why = {0};
    int error = recipe_check(recipe, &why);
    if (error)
        code = conclude_job(NULL, dtd_path ? dtd_path : method_name(recipe->method), error, &why);
    sink_free(&why);
    return code;
}

int take_bulk_options(int argc, char **argv, const char *help, bool optimizing,
                      struct bulk_options *out)
{
    static const struct option options[] = {
        {"retrain", no_argument, NULL, 'r'},
        {"method", required_argument, NULL, 'm'},
        {"code", required_argument, NULL, 'c'},
        {"dtd", required_argument, NULL, 'd'},
        {"best", no_argument, NULL, 'b'},
        {"quiet", no_argument, NULL, 'q'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    const char *dtd_path = NULL;
    int code = KEEP_GOING;
    *out = (struct bulk_options){.recipe = {.origin = ORIGIN_AUTO}};
    while (code == KEEP_GOING) {
        int option = getopt_long(argc, argv, ":hq", optimizing ? options : options + 1, NULL);
        if (option == -1)
            return check_recipe(argv[0], dtd_path, out);
        out->retrain |= option == 'r';
        out->recipe.best |= option == 'b';
        out->quiet |= option == 'q';
        out->json |= option == 'j';
        if (option == 'm')
            code = take_method(argv[0], optarg, &out->recipe);
        else if (option == 'c')
            code = take_code(argv[0], optarg, &out->recipe);
        else if (option == 'd')
            dtd_path = optarg;
        else if (option == 'h')
            code = fputs(help, stdout) < 0 ? EXIT_TROUBLE : EXIT_OK;
        else if (option == '?' || option == ':')
            code = complain_of_option(argv, option);
    }
    return code;
}

static void show_bar(void *context, const char *stage, uint64_t done, uint64_t total)
{
    (void)context;
    progress_show(stage, done, total);
}

static void show_line(void *context, const char *line)
{
    (void)context;
    complain("%s", line);
}

void job_for_terminal(struct job *job, bool quiet)
{
    *job = (struct job){.progress = quiet ? NULL : show_bar, .say = show_line};
}

int conclude_job(const struct job *job, const char *path, int error, const struct sink *why)
{
    progress_clear();
    if (error && why && why->size > 0)
        return complain("%s: %.*s", path, (int)why->size, (const char *)why->data);
    if (error == -ENOSPC || error == -EDQUOT)
        return complain("%s: %s; make room and run this again", path, describe(error));
    if (error)
        return complain("%s: %s", path, describe(error));
    return job->problems > 0 ? EXIT_TROUBLE : EXIT_OK;
}

int conclude_request(const struct job *job, const char *path, int error, const struct sink *why)
{
    switch (error) {
    case -EPERM:
        return complain("%s: only root and the user who mounted it may ask that", path);
    case -EBUSY:
        return complain("%s: another optimize is running there; wait for it to end", path);
    case -EROFS:
        return complain("%s: mounted read-only; unmount it and optimize the store", path);
    default:
        return conclude_job(job, path, error, why);
    }
}

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static int open_nearest(const char *path)
{
    int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    char *copy = fd < 0 ? strdup(path) : NULL;
    if (copy)
        fd = open(dirname(copy), O_PATH | O_DIRECTORY | O_CLOEXEC);
    free(copy);
    return fd;
}

bool lies_within(const char *path, const char *directory)
{
    struct stat outer, here, below = {0};
    bool within = false;
    int fd = stat(directory, &outer) == 0 ? open_nearest(path) : -1;
    while (fd >= 0 && !within && fstat(fd, &here) == 0 && !is_same_file(&here, &below)) {
        within = is_same_file(&here, &outer);
        below = here;
        int parent = openat(fd, "..", O_PATH | O_DIRECTORY | O_CLOEXEC);
        close(fd);
        fd = parent;
    }
    if (fd >= 0)
        close(fd);
    return within;
}
