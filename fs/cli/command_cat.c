/* densefs cat: decodes files of a store to standard output. */
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/cli/cli.h"
#include "fs/store/read/history.h"

static const char help[] =
    "Usage: densefs cat [--versions | --version N] STORE PATH...\n"
    "Decodes files to standard output. Each PATH starts at the store's root, and leads through no\n"
    "symlink. Needs no FUSE, and works beside a live mount.\n"
    "\n"
    "  --versions   list the versions of one PATH that the store still has, earlier and removed\n"
    "               ones too, each with its number, state, size and mtime\n"
    "  --version N  print the one of that number\n";

struct cat_options {
    bool lists;
    unsigned long version; /* from 1; 0 for the one that shows */
};

/* Damage leaves the text before it printed, as it does through a mount. */
static int print_stored_file(struct stored_file *stored_file, struct buffer room, uint64_t *printed)
{
    ssize_t got;

    while ((got = stored_file_read(stored_file, *printed, room)) > 0) {
        if (fwrite(room.data, (size_t)got, 1, stdout) != 1)
            return -errno;
        *printed += (uint64_t)got;
    }
    return (int)got;
}

static bool same_text(const struct slot *a, const struct slot *b)
{
    return a->size == b->size && a->mtime.tv_sec == b->mtime.tv_sec &&
           a->mtime.tv_nsec == b->mtime.tv_nsec;
}

/* Upkeep may move a file while it is printed. The output never mixes two texts. */
static int print_file(struct backing_dir *backing_dir, const char *stored, struct buffer room)
{
    struct slot started = {0};
    uint64_t printed = 0;
    int error = -ESTALE;

    for (int try = 0; try < STALE_TRIES && error == -ESTALE; try++) {
        struct stored_file stored_file;
        error = stored_file_open(backing_dir, stored, &stored_file);
        if (error)
            continue;
        error = printed > 0 && !same_text(&started, &stored_file.slot)
                    ? -EAGAIN
                    : print_stored_file(&stored_file, room, &printed);
        started = stored_file.slot;
        stored_file_close(&stored_file);
    }
    return error == -EAGAIN ? -ESTALE : error;
}

/* A name that is not found may be in a pack that cannot be read. */
static int complain_of_file(const struct backing_dir *backing_dir, const char *path, int error,
                            bool unfound)
{
    const struct set_pack *fault = backing_dir->packs ? pack_set_fault(backing_dir->packs) : NULL;

    if (error == -ESTALE)
        return complain("%s: changed while it was read; try again", path);
    if (unfound && fault)
        return complain("%s: may be in %s: %s", path, fault->name, describe(fault->error));
    return complain("%s: %s", ferror(stdout) ? "standard output" : path, describe(error));
}

static bool has_history(struct backing_dir *backing_dir, const char *stored)
{
    struct sink versions = {0};
    bool found = history_list(backing_dir, stored, &versions) == 0 && versions.size > 0;

    sink_free(&versions);
    return found;
}

static int print_entry(struct backing_dir *backing_dir, const char *stored, const char *path,
                       struct buffer room)
{
    struct dir_entry entry;
    int error = view_find(backing_dir, stored, &entry);

    if (error == -ENOENT && has_history(backing_dir, stored))
        return complain("%s: %s; 'densefs cat --versions' lists what is left of it", path,
                        strerror(ENOENT));
    if (!error && !S_ISREG(entry.status.st_mode))
        return complain("%s: not a regular file", path);
    if (error)
        return complain_of_file(backing_dir, path, error, error == -ENOENT || is_unreadable(error));
    error = print_file(backing_dir, stored, room);
    return error ? complain_of_file(backing_dir, path, error, false) : EXIT_OK;
}

static void describe_version(size_t number, const struct kept_version *version)
{
    static const char *const states[] = {
        [STANDING_HOLDER] = "current",  [STANDING_CONFLICT] = "conflict",
        [STANDING_COVERED] = "earlier", [STANDING_SUPERSEDED] = "earlier",
        [STANDING_REMOVED] = "removed",
    };
    char time[64];
    struct tm parts;

    if (!localtime_r(&version->mtime.tv_sec, &parts) ||
        strftime(time, sizeof time, "%Y-%m-%d %H:%M:%S", &parts) == 0)
        snprintf(time, sizeof time, "@%lld", (long long)version->mtime.tv_sec);
    printf("%zu\t%s\t%" PRIu64 "\t%s\n", number,
           version->error ? "unreadable" : states[version->standing], version->size, time);
}

static int print_version(struct backing_dir *backing_dir, const char *stored,
                         const struct kept_version *version, struct buffer room)
{
    struct stored_file stored_file;
    uint64_t printed = 0;
    int error = history_open(backing_dir, stored, version, &stored_file);

    if (error)
        return error;
    error = print_stored_file(&stored_file, room, &printed);
    stored_file_close(&stored_file);
    return error;
}

/* While a pack cannot be read, the list may lack versions, and so ends in a complaint. */
static int print_history(struct backing_dir *backing_dir, const char *stored, const char *path,
                         const struct cat_options *options, struct buffer room)
{
    struct sink list = {0};
    int error = history_list(backing_dir, stored, &list);
    const struct kept_version *versions = LIST_ITEMS(list, struct kept_version);
    size_t count = error ? 0 : LIST_COUNT(list, struct kept_version);

    for (size_t i = 0; options->lists && i < count; i++)
        describe_version(i + 1, &versions[i]);
    if (!error && (count == 0 || (options->lists && pack_set_fault(backing_dir->packs))))
        error = -ENOENT;
    if (!error && !options->lists && options->version <= count)
        error = print_version(backing_dir, stored, &versions[options->version - 1], room);
    sink_free(&list);
    if (!error && options->version > count)
        return complain("%s: has no version %lu; see 'densefs cat --versions'", path,
                        options->version);
    return error ? complain_of_file(backing_dir, path, error, error == -ENOENT) : EXIT_OK;
}

static int print_path(struct store *store, const char *path, const struct cat_options *options,
                      struct buffer room)
{
    const char *below = path;
    struct backing_dir backing_dir;
    struct name stored;

    while (below[0] == '/' || !strncmp(below, "./", 2))
        below++;
    int error = backing_dir_open_parent(store, below, &backing_dir, &stored);
    if (error == -EINVAL)
        return complain("%s: not a file's path below the store's root", path);
    if (error)
        return complain("%s: %s", path, describe(error));

    int code = options->lists || options->version
                   ? print_history(&backing_dir, stored.text, path, options, room)
                   : print_entry(&backing_dir, stored.text, path, room);
    backing_dir_close(&backing_dir);
    return code;
}

static int take_options(int argc, char **argv, struct cat_options *out)
{
    static const struct option options[] = {
        {"versions", no_argument, NULL, 'l'},
        {"version", required_argument, NULL, 'v'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };

    for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (option == 'h') {
            fputs(help, stdout);
            return EXIT_OK;
        }
        if (option != 'l' && option != 'v')
            return complain_of_option(argv, option);
        out->lists |= option == 'l';
        if (option == 'v' && (optarg[strspn(optarg, "0123456789")] ||
                              (out->version = strtoul(optarg, NULL, 10)) == 0))
            return complain_of_usage("cat", "--version needs a number from --versions");
    }
    if (out->lists && out->version)
        return complain_of_usage("cat", "give --versions or --version, not both");
    if ((out->lists || out->version) && argc - optind != 2)
        return complain_of_usage("cat", "for versions, cat needs STORE and one PATH");
    if (argc - optind < 2)
        return complain_of_usage("cat", "cat needs STORE and at least one PATH");
    return KEEP_GOING;
}

int command_cat(int argc, char **argv)
{
    static uint8_t text[BLOCK_TEXT_SIZE];
    struct cat_options options = {0};

    int code = take_options(argc, argv, &options);
    if (code != KEEP_GOING)
        return code;

    struct store *store = open_store(argv[optind], STORE_READ);
    if (!store)
        return EXIT_TROUBLE;
    code = EXIT_OK;
    for (int i = optind + 1; i < argc && !ferror(stdout); i++)
        if (print_path(store, argv[i], &options, (struct buffer){text, sizeof text}) != EXIT_OK)
            code = EXIT_TROUBLE;
    return close_store(store, code);
}
