/* Which writes a power cut may have lost.
 *
 * Closing a file does not sync it. After a power cut, its header may then point to blocks that
 * never reached the disk. That looks just like damage, yet the one must fall back to the file's
 * earlier state and the other must be EIO. Epochs tell them apart. Each commit is stamped with the
 * current epoch, a number, and the state file durably says which stamps are in doubt:
 *
 *     clean at E ---- epoch_enter ----> unclean since E ---- store_checkpoint ----> clean at E+1
 *     all is durable                    E and E+1 are in doubt      one syncfs
 *
 * Commits made during the checkpoint's sync are stamped E+1, and leave the store unclean since E+1.
 * A store that is unclean and has no writer has crashed, and the next writer recovers it. Another
 * replica's state file (state_file.h) may be unclean because its writer is alive, so that one's
 * stamps are doubted on reading, and nothing is rewritten for them.
 *
 * A writer makes any change that a crash could leave half done like this:
 *
 *     epoch_enter(store);                    may fail, and may cost a sync
 *     ... append blocks ...
 *     stamp = epoch_begin_commit(store);     these two only if a header slot is written
 *     ... write the slot, with the stamp ...
 *     epoch_end_commit(store);
 *     epoch_leave(store);
 *
 * Readers ask the questions further down. Safe to use from many threads. */
#ifndef FS_STORE_DISK_EPOCH_H
#define FS_STORE_DISK_EPOCH_H

#include "fs/store/disk/context.h"

/* A writer holds the writer's lock by now, and may yet get -EBUSY from one of format 1. Close also
 * after a failure. */
int epoch_open(struct store *store);
void epoch_close(struct store *store);

/* Makes format 1's state file this replica's. */
int epoch_leave_format1(struct store *store);

/* As writer_lock_set_serving. A store that is served no longer counts as crashed. */
int epoch_set_serving(struct store *store, bool serving);

/* Writing. */

/* The store stays unclean from enter to leave. Such pairs may nest and overlap. A reader gets
 * -EROFS, and a writer whose store has been removed -ENODEV. */
int epoch_enter(struct store *store);
void epoch_leave(struct store *store);

/* Returns the stamp for a header slot. A checkpoint waits until the commit has ended. */
uint32_t epoch_begin_commit(struct store *store);
void epoch_end_commit(struct store *store);

/* Whether this writer's commit with this stamp may not be durable yet. */
bool epoch_is_volatile(struct store *store, uint32_t stamp);

/* Makes everything committed so far durable, so that a crash needs no recovery. Does nothing, and
 * writes nothing, for a reader or if there was no change since the last time. */
int store_checkpoint(struct store *store);

/* Telling an unfinished write from damage. */

/* Whether the store had crashed when it was opened, and this process has not recovered it. */
bool epoch_crashed(const struct store *store);

/* Whether a commit with this stamp may have been cut short by that crash. */
bool epoch_is_in_doubt(const struct store *store, uint32_t stamp);

/* Reads the state files anew, and returns whether a backing file with this mtime, or with NULL any,
 * was written since some replica became unclean, and so may be half done. */
bool epoch_expects_remnant(const struct store *store, const struct timespec *written);

/* Whether the state file was unreadable on opening. A writer has since written a new one. */
bool epoch_was_damaged(const struct store *store);

/* Notes: three small facts that the state file keeps besides. */

/* Notes the true mode of a file whose mode is widened for a moment; inode 0 clears the note. */
int epoch_note_mode(struct store *store, ino_t inode, mode_t mode);

/* The mode that the crashed writer noted for this inode, or -1. */
int epoch_noted_mode(const struct store *store, ino_t inode);

/* Whether format 1's writer noted that this stub would have no length for a moment. */
bool epoch_is_noted_stub(const struct store *store, const char *stored);

/* Durably notes the permission bits that the root has, but its backing directory lacks. */
int epoch_note_root(struct store *store, mode_t withheld);
mode_t epoch_noted_root(const struct store *store);

#endif
