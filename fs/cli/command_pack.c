/* densefs pack: copies a folder into a store. */
#include <fcntl.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/bulk/copy/import.h"
#include "fs/bulk/optimize/statistics.h"
#include "fs/cli/bulk_commands.h"
#include "fs/mount/control/control.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/fragment.h"

static const char help[] =
    "Usage: densefs pack [OPTIONS] SRC STORE\n"
    "Copies the contents of the folder SRC into STORE, making that if need be. Keeps modes, "
    "owners,\n"
    "times, links, holes and extended attributes, and replaces files of the same name. Never\n"
    "changes SRC. A file that cannot be copied is named, the rest goes on, and the exit code is "
    "2.\n"
    "\n" RECIPE_HELP;

static void print_outcome(struct store *store, const struct import_totals *imported,
                          uint64_t problems, bool json)
{
    struct job silent = {0};
    struct statistics statistics;
    int error = statistics_gather(store, &(struct work_filter){0}, &silent, &statistics);
    uint64_t files = imported->files, bytes = imported->bytes;
    if (error)
        complain("%s: cannot be measured: %s", store->path, describe(error));
    else if (json)
        printf("{\"files\": %" PRIu64 ", \"bytes\": %" PRIu64 ", \"problems\": %" PRIu64
               ", \"original_bytes\": %" PRIu64 ", \"stored_bytes\": %" PRIu64
               ", \"disk_bytes\": %" PRIu64 "}\n",
               files, bytes, problems, statistics.original, statistics.stored, statistics.disk_use);
    else
        printf("packed %" PRIu64 " file%s, %s; the store holds %s in %s (%.1f%%), %s on disk\n",
               files, files == 1 ? "" : "s", amount_of(bytes).text,
               amount_of(statistics.original).text, amount_of(statistics.stored).text,
               statistics.original ? 100.0 * (double)statistics.stored / (double)statistics.original
                                   : 100.0,
               amount_of(statistics.disk_use).text);
    statistics_free(&statistics);
}

static bool is_in_a_mount(const char *path)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool answered = control_call(fd, CONTROL_DAEMON, bytes_of_string(""), NULL, NULL) == 0;
    close(fd);
    return answered;
}

static int pack(int source, const char *path, const struct bulk_options *options)
{
    struct store *store = open_store(path, STORE_CREATE);
    if (!store)
        return EXIT_TROUBLE;
    struct import_options importing = {source, options->recipe, SEARCH_NAME_DEFAULT};
    struct import_totals imported = {0};
    struct sink why = {0};
    struct job job;
    job_for_terminal(&job, options->quiet);
    int error = import_tree(store, &importing, &job, &imported, &why);
    if (!error)
        error = store_checkpoint(store);
    int code = conclude_job(&job, path, error, &why);
    if (!error && (options->json || !options->quiet))
        print_outcome(store, &imported, job.problems, options->json);
    sink_free(&why);
    return close_store(store, code);
}

static int check_and_pack(const char *source, const char *store, const struct bulk_options *options)
{
    int fd = open(source, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 && errno == ENOTDIR)
        return complain("%s: not a folder; pack the folder that holds it", source);
    if (fd < 0)
        return complain("%s: %s", source, strerror(errno));
    struct sink why = {0};
    int code;
    if (lies_within(store, source))
        code = complain("%s: the store would be inside %s; name a place outside it", store, source);
    else if (lies_within(source, store))
        code = complain("%s: is inside the store %s; name another store, or move it out", source,
                        store);
    else if (is_in_a_mount(store))
        code = complain("%s: is in a mounted store; copy into it with 'cp -a', or unmount it and "
                        "pack into the store itself",
                        store);
    else if (store_is_fragment(fd, source, &why))
        code = complain("%s", why.failed ? strerror(ENOMEM) : (const char *)why.data);
    else
        code = pack(fd, store, options);
    sink_free(&why);
    close(fd);
    return code;
}

int command_pack(int argc, char **argv)
{
    struct bulk_options options;
    int code = take_bulk_options(argc, argv, help, false, &options);
    if (code == KEEP_GOING && argc - optind != 2)
        code = complain_of_usage("pack", "pack needs SRC and STORE");
    if (code == KEEP_GOING)
        code = check_and_pack(argv[optind], argv[optind + 1], &options);
    sink_free(&options.dtd);
    return code;
}
