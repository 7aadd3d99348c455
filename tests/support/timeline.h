/* All that a workload's tree and files have been, and so what a crash may leave of them. Times are
 * moments of the disk (disk.h). There is one timeline at a time. */
#ifndef TESTS_SUPPORT_TIMELINE_H
#define TESTS_SUPPORT_TIMELINE_H

#include "tests/support/inventory.h"

#define TIMELINE_PATHS_MAX 12

/* For each of the timeline's paths, the number of its file, or 0, and its mode. */
struct past_tree {
    size_t files[TIMELINE_PATHS_MAX];
    mode_t modes[TIMELINE_PATHS_MAX];
    bool partial; /* until it was done, any of its paths could be missing */
};

/* Starts with an empty tree. The paths stay the caller's. */
void timeline_start(const char *const *paths, size_t count);

/* What is noted from here on may show on disk from now. */
void timeline_begin_step(void);

struct past_tree timeline_tree(void);
void timeline_add_tree(const struct past_tree *tree);

/* Gives a number to a file that has been empty so far. A directory is one that stays so. */
size_t timeline_new_file(void);

/* Notes the checksum of what a file holds now. */
void timeline_add_text(size_t file, uint64_t sum);
uint64_t timeline_text(size_t file);
/* Whether it has held that since it was last closed. */
bool timeline_may_revert_to(size_t file, uint64_t sum);

/* From now on a kill, or if `synced` also a power cut, must keep the file's present text; or with
 * file 0, the tree and every text. */
void timeline_promise(size_t file, bool synced);

/* Whether this is the latest tree, with the latest texts. */
bool timeline_is_current(const struct inventory *inventory);

/* Whether a kill, or else a power cut, may leave this at that moment. */
bool timeline_allows(const struct inventory *inventory, size_t moment, bool kill);

#endif
