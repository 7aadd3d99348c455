/* densefs unpack: copies a store out to a plain folder. */
#include <fcntl.h>
#include <getopt.h>
#include <unistd.h>

#include "fs/bulk/copy/export.h"
#include "fs/cli/bulk_commands.h"

static const char help[] =
    "Usage: densefs unpack STORE DEST\n"
    "Copies all of STORE into the folder DEST, making that if need be. Needs no FUSE, and works\n"
    "beside a live mount. Replaces nothing: a file that is in DEST already, or is damaged, is\n"
    "named, the rest goes on, and the exit code is 2.\n";

static int unpack(struct store *store, const char *path)
{
    if (lies_within(path, store->path))
        return complain("%s: would be inside the store; name a place outside it", path);
    if (mkdir(path, S_IRWXU) < 0 && errno != EEXIST)
        return complain("%s: %s", path, strerror(errno));
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return complain("%s: %s", path, strerror(errno));
    struct job job;
    job_for_terminal(&job, false);
    int error = export_tree(store, fd, &job);
    close(fd);
    return conclude_job(&job, path, error, NULL);
}

int command_unpack(int argc, char **argv)
{
    int code = take_no_options(argc, argv, help);
    if (code != KEEP_GOING)
        return code;
    if (argc - optind != 2)
        return complain_of_usage("unpack", "unpack needs STORE and DEST");
    struct store *store = open_store(argv[optind], STORE_READ);
    return store ? close_store(store, unpack(store, argv[optind + 1])) : EXIT_TROUBLE;
}
