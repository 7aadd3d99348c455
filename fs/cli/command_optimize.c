/* densefs optimize: does now what a mount does when idle. */
#include <fcntl.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/cli/bulk_commands.h"
#include "fs/mount/control/control_bulk.h"

static const char help[] =
    "Usage: densefs optimize [OPTIONS] STORE|DIR\n"
    "Does now, to the end, what a mount does when idle: trains codebooks, recodes, gathers small\n"
    "files, and drops dead space. Give any directory of a mount while the store is mounted; the\n"
    "whole store is optimized. With --method, --code or --best every file is recoded that way, "
    "and\n"
    "stays so until another is chosen.\n"
    "\n"
    "  --retrain    replace every codebook, leaving no trace of deleted text in the "
    "store\n" RECIPE_HELP;

static void print_outcome(const struct optimize_outcome *outcome, uint64_t problems,
                          const struct bulk_options *options)
{
    if (options->json)
        printf("{\"changed\": %s, \"problems\": %" PRIu64 ", \"disk_bytes_before\": %" PRIu64
               ", \"disk_bytes\": %" PRIu64 "}\n",
               outcome->changed ? "true" : "false", problems, outcome->disk_before,
               outcome->disk_after);
    else if (!options->quiet && outcome->changed)
        printf("disk use went from %s to %s\n", amount_of(outcome->disk_before).text,
               amount_of(outcome->disk_after).text);
    else if (!options->quiet)
        printf("nothing to gain; disk use is %s\n", amount_of(outcome->disk_after).text);
}

static int optimize_path(const char *path, const struct bulk_options *options, struct sink *why)
{
    struct optimize_options optimizing = {options->recipe, .retrain = options->retrain};
    struct optimize_outcome outcome = {0};
    struct store *store = NULL;
    struct job job;
    job_for_terminal(&job, options->quiet);
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int error = fd < 0 ? -ENOTTY : control_call_optimize(fd, &optimizing, &job, &outcome, why);
    if (fd >= 0)
        close(fd);
    if (error == -ENOTTY) {
        if (!(store = open_store(path, STORE_WRITE)))
            return EXIT_TROUBLE;
        error = optimize(store, &optimizing, &job, &outcome, why);
    }
    int code = (store ? conclude_job : conclude_request)(&job, path, error, why);
    if (!error)
        print_outcome(&outcome, job.problems, options);
    return store ? close_store(store, code) : code;
}

int command_optimize(int argc, char **argv)
{
    struct bulk_options options;
    struct sink why = {0};
    int code = take_bulk_options(argc, argv, help, true, &options);
    if (code == KEEP_GOING && argc - optind != 1)
        code = complain_of_usage("optimize", "optimize needs one STORE or DIR");
    if (code == KEEP_GOING)
        code = optimize_path(argv[optind], &options, &why);
    sink_free(&why);
    sink_free(&options.dtd);
    return code;
}
