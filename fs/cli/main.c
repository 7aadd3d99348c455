/* The densefs command: picks the subcommand. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>

#include "fs/cli/cli.h"

static const struct command {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *arguments;
    const char *purpose;
} commands[] = {
    {"pack", command_pack, "SRC STORE", "copy a folder into a store, making it if need be"},
    {"unpack", command_unpack, "STORE DEST", "copy a store out to a plain folder"},
    {"mount", command_mount, "STORE DIR", "serve a store as a file system"},
    {"unmount", command_unmount, "DIR", "end a mount, once all is on disk"},
    {"search", command_search, "PATTERN WHERE", "list the files that hold a pattern"},
    {"cat", command_cat, "STORE PATH...", "decode files to standard output"},
    {"encoding", command_encoding, "PATH...", "show or set the encoding that a search reads"},
    {"stat", command_stat, "STORE|DIR", "show where the bytes went"},
    {"optimize", command_optimize, "STORE|DIR", "train, recode and gather now"},
    {"check", command_check, "STORE", "verify every checksum, or repair"},
};

static int show_help(FILE *out, int code)
{
    fputs("Usage: densefs COMMAND [OPTIONS] ARGUMENTS\n"
          "A compressed file system that is searched by listing a directory.\n\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-9s%-16s%s\n", commands[i].name, commands[i].arguments,
                commands[i].purpose);
    fputs("\nIn a mount, 'ls .search/PATTERN' lists the files that hold PATTERN, and\n"
          "'cat .search/+help' shows the other queries.\n"
          "'densefs COMMAND --help' gives a command's options, 'densefs --version' the version.\n",
          out);
    return code;
}

static int dispatch(int argc, char **argv)
{
    static char help_option[] = "--help";

    if (argc == 0)
        return show_help(stderr, EXIT_TROUBLE);
    if (!strcmp(argv[0], "help") && argc > 1)
        return dispatch(2, (char *[]){argv[1], help_option, NULL});
    if (!strcmp(argv[0], "help") || !strcmp(argv[0], "--help") || !strcmp(argv[0], "-h"))
        return show_help(stdout, EXIT_OK);
    if (!strcmp(argv[0], "--version") || !strcmp(argv[0], "-V")) {
        printf("densefs %s (store format %d)\n", DENSEFS_VERSION, STORE_FORMAT);
        return EXIT_OK;
    }
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (!strcmp(argv[0], commands[i].name))
            return commands[i].run(argc, argv);
    return complain("%s: no such command; see 'densefs --help'", argv[0]);
}

int main(int argc, char **argv)
{
    /* A limit on the size of files is then an error like any other. */
    signal(SIGXFSZ, SIG_IGN);

    int code = dispatch(MAX(argc, 1) - 1, argv + 1);
    progress_clear();
    errno = EIO;
    if ((fflush(stdout) != 0 || ferror(stdout)) && code != EXIT_TROUBLE)
        return complain("standard output: %s", strerror(errno));
    return code;
}
