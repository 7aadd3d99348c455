/* densefs cat: decodes files of a store to standard output. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/cli/cli.h"
#include "fs/store/read/stored_file.h"

static const char help[] =
    "Usage: densefs cat STORE PATH...\n"
    "Decodes files to standard output. Each PATH starts at the store's root, and leads through no\n"
    "symlink. Needs no FUSE, and works beside a live mount.\n";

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

static int print_entry(struct backing_dir *backing_dir, const char *stored, const char *path,
                       struct buffer room)
{
    struct dir_entry entry;
    int error = view_find(backing_dir, stored, &entry);

    if (!error && !S_ISREG(entry.status.st_mode))
        return complain("%s: not a regular file", path);
    if (!error)
        error = print_file(backing_dir, stored, room);
    if (error == -ESTALE)
        return complain("%s: changed while it was read; try again", path);
    if (error)
        return complain("%s: %s", ferror(stdout) ? "standard output" : path, describe(error));
    return EXIT_OK;
}

static int print_path(struct store *store, const char *path, struct buffer room)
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

    int code = print_entry(&backing_dir, stored.text, path, room);
    backing_dir_close(&backing_dir);
    return code;
}

int command_cat(int argc, char **argv)
{
    static uint8_t text[BLOCK_TEXT_SIZE];

    int code = take_no_options(argc, argv, help);
    if (code != KEEP_GOING)
        return code;
    if (argc - optind < 2)
        return complain_of_usage("cat", "cat needs STORE and at least one PATH");

    struct store *store = open_store(argv[optind], STORE_READ);
    if (!store)
        return EXIT_TROUBLE;
    code = EXIT_OK;
    for (int i = optind + 1; i < argc && !ferror(stdout); i++)
        if (print_path(store, argv[i], (struct buffer){text, sizeof text}) != EXIT_OK)
            code = EXIT_TROUBLE;
    return close_store(store, code);
}
