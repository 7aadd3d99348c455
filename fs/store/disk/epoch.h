/* The state file: who writes the store, and which writes a power cut may have lost.
 *
 * Closing a file does not sync it. Instead each commit is stamped with the current epoch, and the
 * state file durably says, before the first, that the store is unsettled since that epoch. A
 * checkpoint syncs and moves on. After a crash, only commits of those epochs are in doubt; any
 * other fault is damage. */
#ifndef FS_STORE_DISK_EPOCH_H
#define FS_STORE_DISK_EPOCH_H

#include "fs/store/disk/context.h"

#define STATE_NAME "state"

/* A writer takes the store's lock, or gets -EBUSY. A `fresh` store has no state file yet. */
int epoch_open(struct store *store, bool fresh);
void epoch_close(struct store *store);

/* Says that recovery is over, or that the writer has begun to close. */
int epoch_set_serving(struct store *store, bool serving);

/* Brackets writes that a crash could leave half done. Brackets may nest and overlap. */
int epoch_enter(struct store *store);
void epoch_leave(struct store *store);

/* Gives the stamp for a commit made inside a bracket. The epoch lasts until the commit has ended.
 */
uint32_t epoch_begin_commit(struct store *store);
void epoch_end_commit(struct store *store);

/* Whether a commit with this stamp may not be durable yet. For the writer. */
bool epoch_is_volatile(struct store *store, uint32_t stamp);

/* Whether the last writer crashed and nobody has recovered the store. */
bool epoch_crashed(const struct store *store);

/* Whether a commit with this stamp may have been cut short by that crash. */
bool epoch_is_in_doubt(const struct store *store, uint32_t stamp);

/* Whether half-done writes are to be expected just now. */
bool epoch_is_unclean(const struct store *store);

/* Whether a backing file with this mtime was written since the store last became unsettled. */
bool epoch_covers(const struct store *store, struct timespec written);

/* Whether the state file was unreadable on opening. A writer has since written a new one. */
bool epoch_was_damaged(const struct store *store);

/* Makes everything committed so far durable, so that a crash needs no recovery. Does nothing, and
 * writes nothing, for a reader or if there was no change since the last time. */
int store_checkpoint(struct store *store);

/* Notes the true mode of a file whose mode is widened for a moment; inode 0 clears the note. */
int epoch_note_mode(struct store *store, ino_t inode, mode_t mode);

/* The mode that the crashed writer noted for this inode, or -1. */
int epoch_noted_mode(const struct store *store, ino_t inode);

/* Durably notes the name of a stub that will have no length for a moment; NULL clears the note. */
int epoch_note_stub(struct store *store, const char *stored);
bool epoch_is_noted_stub(const struct store *store, const char *stored);

/* Durably notes the permission bits that the root has, but its backing directory lacks. */
int epoch_note_root(struct store *store, mode_t withheld);
mode_t epoch_noted_root(const struct store *store);

#endif
