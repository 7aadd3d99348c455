/* Which directories have changed since upkeep last finished, and the way down to them, so that a
 * small edit in a large store costs little. Writers call changes_note; a pass of upkeep asks
 * changes_interest about each directory that it comes to. Safe to use from many threads. */
#ifndef FS_BULK_OPTIMIZE_CHANGES_H
#define FS_BULK_OPTIMIZE_CHANGES_H

#include "fs/bulk/tree.h"

struct changes;

/* At first every directory counts as changed. */
int changes_new(struct changes **out);
void changes_free(struct changes *changes);

/* If memory runs out, the change waits for the next pass over the whole store. */
void changes_note(struct changes *changes, const char *directory);

/* Brackets a pass. One that is `whole` takes an interest in everything. Changes that are noted
 * during a pass are left for the next, and so are all if it is not `completed`. */
void changes_begin(struct changes *changes, bool whole);
void changes_end(struct changes *changes, bool completed);

/* Whether the running pass should look at a directory, only below it, or neither. A path that no
 * pass has seen counts as changed, which takes care of directories that have moved. */
enum interest changes_interest(struct changes *changes, const char *directory);

/* Whether changes_note has named the directory since the last completed pass began. */
bool changes_were_noted(struct changes *changes, const char *directory);

#endif
