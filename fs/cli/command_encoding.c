/* densefs encoding: shows what encoding files are taken for, and overrules that. */
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "codec/block.h"
#include "fs/cli/cli.h"
#include "fs/store/disk/chosen_encoding.h"
#include "fs/store/disk/storage.h"
#include "fs/store/read/stored_file.h"
#include "fs/store/write/node.h"

#define NAMES_WIDTH 78

static const char help[] =
    "Usage: densefs encoding [--set NAME | --unset] PATH...\n"
    "Shows in which encodings a search reads each file, and why. Each PATH is a file\n"
    "or a directory in a mount, or in a store that is not mounted.\n"
    "\n"
    "  --set NAME   read the file, or all below the directory, in this encoding only;\n"
    "               'auto' undoes a choice that was made further up\n"
    "  --unset      remove the choice made on PATH itself\n"
    "\n"
    "NAME is one of these, or a usual alias such as latin1 or GBK:\n";

struct encoding_request {
    const char *value; /* to set, or NULL */
    bool unset;
};

/* What is known of a path. */
struct encoding_report {
    bool directory;
    struct encoding_choice own, inherited;
    uint64_t evidence;
};

static int show_encoding_help(void)
{
    fputs(help, stdout);
    size_t column = 0;
    for (enum encoding encoding = 0; encoding < ENCODINGS; encoding++) {
        const char *name = encoding_name(encoding);
        if (encoding == ENCODING_OTHER)
            continue;
        if (column + strlen(name) > NAMES_WIDTH) {
            putchar('\n');
            column = 0;
        }
        column += (size_t)printf("%s%s", column ? " " : "  ", name);
    }
    putchar('\n');
    return EXIT_OK;
}

static void describe_report(const struct encoding_report *report, struct sink *out)
{
    struct encoding_choice choice = choice_nearest(report->own, report->inherited);
    if (choice_overrules(choice)) {
        sink_printf(out, "%s (set %s)", encoding_name(choice.encoding),
                    report->own.made ? "here" : "on a directory above");
        return;
    }
    if (report->directory) {
        sink_printf(out, "%s", ENCODING_AUTO);
        return;
    }
    enum encoding ranked[ENCODINGS], verdict = encoding_verdict(report->evidence);
    for (size_t i = 0, count = encoding_ranking(report->evidence, ranked); i < count; i++)
        sink_printf(out, "%s%s", i > 0 ? ", " : "", encoding_name(ranked[i]));
    enum encoding_basis basis = encoding_basis(report->evidence);
    if (basis == BASIS_MARK)
        sink_printf(out, " (has the byte order mark of %s)", encoding_name(verdict));
    else if (basis == BASIS_DECLARATION)
        sink_printf(out, " (declares %s)",
                    verdict == ENCODING_OTHER ? "an encoding that only XML queries read"
                                              : encoding_name(verdict));
    else
        sink_printf(out, " (guessed%s)",
                    encoding_is_old(report->evidence) ? " by an earlier version" : "");
}

static int print_report(const char *path, const struct encoding_report *report)
{
    struct sink line = {0};
    put_escaped(&line, bytes_of_string(path));
    sink_printf(&line, ": ");
    describe_report(report, &line);
    int error = sink_error(&line);
    if (error == 0)
        puts((const char *)line.data);
    sink_free(&line);
    return error;
}

/* In a mount, or for that matter anywhere. */

static struct encoding_choice choice_on_path(const char *path)
{
    uint8_t value[ENCODING_VALUE_MAX];
    ssize_t size = getxattr(path, ENCODING_XATTR, value, sizeof value);
    return size > 0 ? choice_named(bytes_of(value, (size_t)size)) : (struct encoding_choice){0};
}

/* The store takes its evidence from the same blocks in the same way. */
static int take_evidence(const char *path, uint64_t *evidence)
{
    static uint8_t text[BLOCK_TEXT_SIZE];
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    ssize_t got;
    for (uint64_t at = 0;
         (got = storage_posix.read(fd, (struct buffer){text, sizeof text}, at)) > 0;
         at += (uint64_t)got)
        *evidence = encoding_merge(*evidence, encoding_evidence(bytes_of(text, (size_t)got), !at));
    close(fd);
    return (int)got;
}

static int inspect_path(const char *given, struct encoding_report *report)
{
    char path[PATH_MAX];
    struct stat status, above;
    if (!realpath(given, path) || stat(path, &status) < 0)
        return -errno;
    report->directory = S_ISDIR(status.st_mode);
    if (!report->directory && !S_ISREG(status.st_mode))
        return -EINVAL;
    report->own = choice_on_path(path);
    for (char *slash; !report->inherited.made && (slash = strrchr(path, '/')) > path;) {
        *slash = '\0';
        if (stat(path, &above) < 0 || above.st_dev != status.st_dev)
            break;
        report->inherited = choice_on_path(path);
    }
    bool moot =
        report->directory || choice_overrules(choice_nearest(report->own, report->inherited));
    return moot ? 0 : take_evidence(given, &report->evidence);
}

static int change_path(const char *path, struct encoding_request request)
{
    return error_of(request.unset
                        ? removexattr(path, ENCODING_XATTR)
                        : setxattr(path, ENCODING_XATTR, request.value, strlen(request.value), 0));
}

/* In a store, by the user's path below its root. */

static int inspect_entry(struct store *store, char *path, struct encoding_report *report)
{
    struct backing_dir backing_dir;
    struct name stored;
    choices_look_for_note(store);
    bool root = !*path;
    int error = root ? backing_dir_open(store, path, &backing_dir)
                     : backing_dir_open_parent(store, path, &backing_dir, &stored);
    if (error < 0)
        return error;
    struct dir_entry found = {0};
    if (!root)
        error = view_find(&backing_dir, stored.text, &found);
    if (error == 0)
        report->own = choice_on_found(&backing_dir, root ? NULL : stored.text, &found);
    if (error == 0 && !report->directory) {
        struct stored_file stored_file;
        if ((error = stored_file_open(&backing_dir, stored.text, &stored_file)) == 0) {
            report->evidence = stored_file.slot.root.evidence;
            stored_file_close(&stored_file);
        }
    }
    backing_dir_close(&backing_dir);
    char *slash = strrchr(path, '/');
    *(slash ? slash : path) = '\0';
    if (!root)
        report->inherited = choice_for_directory(store, path);
    return error;
}

static int use_entry(struct store *store, char *path, struct encoding_request request,
                     struct encoding_report *report)
{
    struct node *node;
    int error = node_resolve(store, path, &node);
    if (error < 0)
        return error;
    mode_t type = node_type_below(store, node_root(store), path);
    report->directory = S_ISDIR(type);
    if (!S_ISDIR(type) && !S_ISREG(type))
        error = -EINVAL;
    else if (request.unset)
        error = node_remove_xattr(store, node, ENCODING_XATTR);
    else if (request.value)
        error = node_set_xattr(store, node, ENCODING_XATTR, bytes_of_string(request.value), 0);
    else
        error = inspect_entry(store, path, report);
    node_release(store, node, 1);
    return error;
}

/* Finds the store that a path lies in. Its last part need not exist in the backing directory. */
static bool find_store(const char *given, char root[PATH_MAX], struct sink *below)
{
    char directory[PATH_MAX], name[PATH_MAX];
    struct stat status;
    bool whole = stat(given, &status) == 0 && S_ISDIR(status.st_mode);
    snprintf(directory, sizeof directory, "%s", given);
    snprintf(name, sizeof name, "%s", given);
    sink_printf(below, "%s", "");
    if (!realpath(whole ? given : dirname(directory), root) ||
        !(is_store_root(root, strlen(root)) || split_at_store(root, below)))
        return false;
    if (!whole)
        sink_printf(below, "%s%s", below->size ? "/" : "", basename(name));
    return !below->failed;
}

static int handle_path(const char *path, struct encoding_request request)
{
    bool changing = request.value || request.unset;
    struct encoding_report report = {0};
    struct sink below = {0};
    char root[PATH_MAX];
    int error = 0, code = EXIT_OK;
    if (find_store(path, root, &below)) {
        struct store *store = open_store(root, changing ? STORE_WRITE : STORE_READ);
        if (store)
            error = use_entry(store, (char *)below.data, request, &report);
        code = store ? close_store(store, EXIT_OK) : EXIT_TROUBLE;
    } else {
        error = changing ? change_path(path, request) : inspect_path(path, &report);
    }
    sink_free(&below);
    if (error == 0 && code == EXIT_OK && !changing)
        error = print_report(path, &report);
    if (error == -EINVAL)
        return complain("%s: not a regular file or a directory", path);
    if (error == -EOPNOTSUPP)
        return complain("%s: the file system keeps no extended attributes, which a choice of "
                        "encoding needs",
                        path);
    return error < 0 && error != -ENODATA ? complain("%s: %s", path, describe(error)) : code;
}

int command_encoding(int argc, char **argv)
{
    static const struct option options[] = {{"set", required_argument, NULL, 's'},
                                            {"unset", no_argument, NULL, 'u'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    struct encoding_request request = {0};
    opterr = 0;
    for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (option == 's')
            request.value = optarg;
        else if (option == 'u')
            request.unset = true;
        else
            return option == 'h' ? show_encoding_help() : complain_of_option(argv, option);
    }
    if (optind == argc || (request.value && request.unset))
        return complain_of_usage("encoding", optind == argc ? "give at least one PATH"
                                                            : "give either --set or --unset");
    if (request.value && !choice_named(bytes_of_string(request.value)).made)
        return complain_of_usage("encoding", "%s: no such encoding", request.value);
    int code = EXIT_OK;
    for (int i = optind; i < argc; i++)
        code = handle_path(argv[i], request) == EXIT_OK ? code : EXIT_TROUBLE;
    return code;
}
