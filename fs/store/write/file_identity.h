/* What has to happen to an open file before its user changes or renames it, so that its next
 * version supersedes exactly what that user saw under the name. For fs/store alone. */
#ifndef FS_STORE_WRITE_FILE_IDENTITY_H
#define FS_STORE_WRITE_FILE_IDENTITY_H

#include "fs/store/write/open_file.h"

/* These two need the node's lock, exclusive. */

/* Makes the file writable, and a loose one if it is a member. */
int file_loosen(struct file *file);

/* The same, before an edit. Only the first call for an open file does any work. */
int file_prepare_edit(struct file *file);

/* The same, before it takes a user's name in a directory: it gets a version that supersedes what is
 * there, and any members of the name stay as they are. If it `replaces` a file, it is made durable,
 * so that a power cut leaves one of the two. Takes the node's lock. */
int file_prepare_name(struct file *file, struct node *parent, const char *name, bool replaces,
                      struct identity *settled);

/* Call with that `settled` once the file has lost its old name. It gives up what it had from that
 * name, by which it could supersede an edit that another copy has made under the new one. After a
 * failure it keeps that. Takes the node's lock. */
void file_settle_name(struct file *file, const struct identity *settled);

/* Call after changing a loose file's backing ctime, in case upkeep has just done so too. Takes the
 * node's lock. */
int file_show_ctime(struct file *file);

#endif
