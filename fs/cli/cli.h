/* The subcommands, and what they share. Each takes its own arguments, with its name in argv[0],
 * and returns the exit code. To add one, write command_NAME.c, declare it here, and list it in
 * main.c. */
#ifndef FS_CLI_CLI_H
#define FS_CLI_CLI_H

#include "fs/store/store.h"

/* EXIT_NO is for a search without hits and a check that found damage. */
enum { EXIT_OK, EXIT_NO, EXIT_TROUBLE };

int command_pack(int argc, char **argv);
int command_unpack(int argc, char **argv);
int command_mount(int argc, char **argv);
int command_unmount(int argc, char **argv);
int command_search(int argc, char **argv);
int command_cat(int argc, char **argv);
int command_encoding(int argc, char **argv);
int command_stat(int argc, char **argv);
int command_optimize(int argc, char **argv);
int command_check(int argc, char **argv);

/* Prints "densefs: " and one line on standard error, with control characters escaped. Returns
 * EXIT_TROUBLE. */
int complain(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Complains of the arguments, and points to the subcommand's --help. */
int complain_of_usage(const char *command, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Complains of the option for which getopt_long, with opterr off and ':' first among its short
 * options, has just returned `result`. */
int complain_of_option(char **argv, int result);

/* For a subcommand whose one option is --help. Returns the exit code, or KEEP_GOING with optind at
 * the first argument. */
#define KEEP_GOING (-1)
int take_no_options(int argc, char **argv, const char *help);

/* Appends text with each byte of a control character as \xNN, which is safe for a terminal. */
void put_escaped(struct sink *out, struct bytes text);

/* Whether the first `size` bytes of a path name a store. */
bool is_store_root(const char *path, size_t size);

/* Cuts an absolute path after the store that it lies in, and gives the rest in the user's names.
 * Leaves a path that lies in no store as it is. */
bool split_at_store(char *path, struct sink *below);

/* Opens a store that logs through complain. Complains and returns NULL on failure. */
struct store *open_store(const char *path, enum store_mode mode);

/* Returns `code`, or complains and returns EXIT_TROUBLE if closing fails. */
int close_store(struct store *store, int code);

/* Shows a bar on standard error if that is a terminal and the work has lasted a moment. Safe to
 * call often, from any thread. complain clears it first. */
void progress_show(const char *stage, uint64_t done, uint64_t total);
void progress_clear(void);

#endif
