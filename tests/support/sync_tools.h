/* Runs the real rsync and unison on two directories. Aborts if one fails. */
#ifndef TESTS_SUPPORT_SYNC_TOOLS_H
#define TESTS_SUPPORT_SYNC_TOOLS_H

#include "tests/support/folders.h"

/* `options` are what follows `rsync -a`. Times are compared to the nanosecond. */
void rsync_run(const char *options, const char *from, const char *to);

struct rsync_step {
    bool deletes;
    struct short_path path;
};

/* Lists, as struct rsync_step, what that run would do, in its order. */
void rsync_plan(const char *options, const char *from, const char *to, struct sink *steps);

/* Does one of them as rsync would. A directory that is not empty stays. */
void rsync_take_step(const struct rsync_step *step, const char *from, const char *to);

/* Keeps its record of the last run in `archive`. Returns false if it skipped a conflict. */
bool unison_run(const char *archive, const char *first, const char *second);

#endif
