/* densefs stat: shows where a store's bytes went. */
#include <fcntl.h>
#include <getopt.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/cli/bulk_commands.h"
#include "fs/mount/control/control_bulk.h"

static const char help[] =
    "Usage: densefs stat [--json] STORE|DIR\n"
    "Shows a store's files, original and stored bytes, disk use, methods and codebooks, and what\n"
    "'densefs optimize' may still free. Any directory of a mount stands for its whole store.\n"
    "\n"
    "  --json   print the figures as JSON, in bytes\n";

static int describe_store(const char *path, bool json, struct job *job, struct sink *text)
{
    struct store *store = open_store(path, STORE_READ);
    if (!store)
        return EXIT_TROUBLE;
    struct statistics statistics;
    int error = statistics_gather(store, &(struct work_filter){0}, job, &statistics);
    if (!error) {
        statistics_write(&statistics, store->path, json, text);
        error = sink_error(text);
    }
    statistics_free(&statistics);
    return close_store(store, conclude_job(job, path, error, NULL));
}

static int show(const char *path, bool json)
{
    struct sink text = {0};
    struct job job;
    job_for_terminal(&job, false);
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int error = fd < 0 ? -ENOTTY : control_call_stat(fd, json, &job, &text);
    if (fd >= 0)
        close(fd);
    int code = error == -ENOTTY ? describe_store(path, json, &job, &text)
                                : conclude_request(&job, path, error, NULL);
    if (text.size > 0 && fwrite(text.data, text.size, 1, stdout) != 1)
        code = complain("standard output: %s", strerror(errno));
    sink_free(&text);
    return code;
}

int command_stat(int argc, char **argv)
{
    static const struct option options[] = {
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    bool json = false;
    for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (option == 'h')
            return fputs(help, stdout) < 0 ? EXIT_TROUBLE : EXIT_OK;
        if (option != 'j')
            return complain_of_option(argv, option);
        json = true;
    }
    if (argc - optind != 1)
        return complain_of_usage("stat", "stat needs one STORE or DIR");
    return show(argv[optind], json);
}
