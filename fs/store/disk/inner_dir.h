/* The inner directory, .densefs in a store's root, holds what is the store's own: the format and
 * state files, the side files, the summary, and files still being written. These are private: they
 * hold text from many of the user's files, so they take the inner directory's owner and mode. */
#ifndef FS_STORE_DISK_INNER_DIR_H
#define FS_STORE_DISK_INNER_DIR_H

#include "fs/store/disk/context.h"
#include "fs/store/disk/names.h"

/* Opens a subdirectory of the inner one, making it if `make` is set. Returns its descriptor. */
int store_open_inner(const struct store *store, const char *name, bool make);

/* Removes such a subdirectory, if there is one, and the files in it. */
int store_remove_inner(const struct store *store, const char *name);

/* Gives a file that root has made to the inner directory's owner. */
int store_give_to_owner(const struct store *store, int fd);

/* Makes a private file in place of any of that name. Returns its descriptor. */
int store_create_private(const struct store *store, int dir, const char *name);

/* Makes a private file under a new name in the inner directory, to be renamed into place once it is
 * complete. Recovery removes any that is left. Returns its descriptor. */
int store_create_unfinished(const struct store *store, struct name *name);

/* Writes a private file whole and durably, so that a crash leaves the old one or the new. */
int store_save_private(const struct store *store, int dir, const char *name, struct bytes data);

#endif
