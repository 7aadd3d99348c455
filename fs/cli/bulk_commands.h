/* What pack, unpack, optimize and stat share. */
#ifndef FS_CLI_BULK_COMMANDS_H
#define FS_CLI_BULK_COMMANDS_H

#include "codec/train.h"
#include "fs/bulk/job.h"
#include "fs/cli/cli.h"

#define RECIPE_HELP                                                                                \
    "  --method M   auto (the default), pair, char, 2gram, 3gram, morph, morph-pair, word, dtd\n"  \
    "               or grammar\n"                                                                  \
    "  --code C     auto (the default), etdc, best, or N,K: N-bit symbols, K of which end a\n"     \
    "               codeword\n"                                                                    \
    "  --dtd FILE   the DTD for --method dtd\n"                                                    \
    "  --best       smallest, at some cost in speed\n"                                             \
    "  --quiet      print only problems\n"                                                         \
    "  --json       print the outcome as JSON\n"

struct bulk_options {
    struct training recipe;
    struct sink dtd;
    bool retrain, quiet, json;
};

/* Takes the options of pack, or if `optimizing`, of optimize. Returns the exit code, or KEEP_GOING
 * with optind at the first argument. The caller frees out->dtd. */
int take_bulk_options(int argc, char **argv, const char *help, bool optimizing,
                      struct bulk_options *out);

/* Makes a job that complains, and unless `quiet` shows a bar. */
void job_for_terminal(struct job *job, bool quiet);

/* Returns the exit code of a job that ended with `error`, after complaining if need be. */
int conclude_job(const struct job *job, const char *path, int error, const struct sink *why);

/* The same for a job that was asked of a mount's daemon. */
int conclude_request(const struct job *job, const char *path, int error, const struct sink *why);

/* Whether `path`, which need not exist yet, is `directory` or lies inside it. */
bool lies_within(const char *path, const char *directory);

#endif
