/* All that a workload's tree and files have been, and so what a crash may leave of them. Times are
 * moments of the disk (disk.h). There is one history at a time. */
#ifndef TESTS_SUPPORT_HISTORY_H
#define TESTS_SUPPORT_HISTORY_H

#include "tests/support/snapshot.h"

#define HISTORY_PATHS_MAX 12

/* For each of the history's paths, the number of its file, or 0, and its mode. */
struct past_tree {
    size_t files[HISTORY_PATHS_MAX];
    mode_t modes[HISTORY_PATHS_MAX];
    bool partial; /* until it was done, any of its paths could be missing */
};

/* Starts with an empty tree. The paths stay the caller's. */
void history_start(const char *const *paths, size_t count);

/* What is noted from here on may show on disk from now. */
void history_begin_step(void);

struct past_tree history_tree(void);
void history_add_tree(const struct past_tree *tree);

/* Gives a number to a file that has been empty so far. A directory is one that stays so. */
size_t history_new_file(void);

/* Notes the checksum of what a file holds now. */
void history_add_text(size_t file, uint64_t sum);
uint64_t history_text(size_t file);
/* Whether it has held that since it was last closed. */
bool history_may_revert_to(size_t file, uint64_t sum);

/* From now on a kill, or if `synced` also a power cut, must keep the file's present text; or with
 * file 0, the tree and every text. */
void history_promise(size_t file, bool synced);

/* Whether this is the latest tree, with the latest texts. */
bool history_is_current(const struct snapshot *snapshot);

/* Whether a kill, or else a power cut, may leave this at that moment. */
bool history_allows(const struct snapshot *snapshot, size_t moment, bool kill);

#endif
