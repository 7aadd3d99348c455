/* Who may read what in a store. A backing file has the owner and mode of the user's file, which
 * leaves three special cases: text that is shared between files, the root, and files whose mode
 * shuts out their own owner. */
#ifndef FS_STORE_DISK_PERMISSIONS_H
#define FS_STORE_DISK_PERMISSIONS_H

#include "fs/store/disk/context.h"

/* Whether all who can read the inner directory could read this file anyway, so that its text may go
 * into a codebook, a grammar, a pack or a summary. */
bool store_may_share(const struct store *store, const struct stat *file);

/* The root's backing directory is closed to all but its owner, whatever mode the user gives the
 * root. Otherwise users of a shared mount could forge their own backing files, and have the daemon
 * decode other people's text for them. The withheld bits are kept in the state file. The first of
 * these sets the user's mode; the second puts it into `status`, if that is the root's. */
int store_set_root_mode(struct store *store, mode_t mode);
void store_show_root_mode(const struct store *store, struct stat *status);

/* Whether the root's backing directory is open to others all the same, by an ACL or a chmod. */
bool store_is_exposed(const struct store *store);

/* As storage_open, but an owner whom the file's mode shuts out is let in: the missing bits are lent
 * for the length of the open, and then the mode is put back. */
int store_open_file(struct store *store, int dir, const char *name, int access,
                    struct stat *status);

/* Puts back an mtime that the store's own work has changed, once that work can no longer fail. Only
 * the owner may set a time, so a refusal is passed over; any other failure is logged. */
void store_restore_mtime(const struct store *store, int fd, const struct stat *status,
                         struct timespec mtime);

/* With `hold`, waits until no mode is lent and keeps it so, lest putting one back undo a chmod.
 * Without, lets lending go on. */
void store_hold_modes(bool hold);

#endif
