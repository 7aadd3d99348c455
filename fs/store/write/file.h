/* An open regular file. All openers of a node share one, and see one another's writes at once;
 * searches and other processes see them once they are committed. Safe to use from many threads. */
#ifndef FS_STORE_WRITE_FILE_H
#define FS_STORE_WRITE_FILE_H

#include "fs/store/write/node.h"

/* `flags` are those of open; the access mode and O_TRUNC count. A damaged file is -EBADMSG, unless
 * it is being truncated. The file holds a reference to the node until it is closed. */
int file_open(struct store *store, struct node *node, int flags, struct file **out);

/* The last close commits, and drops dead space if there is much. What cannot be committed then is
 * given up, and the file keeps its last committed state. */
int file_close(struct file *file);

struct node *file_node(const struct file *file);

/* For a caller that caches the file's text, as the kernel does. Returns true, once, if that cache
 * must be dropped: another process has changed the file, or changes had to be given up. */
bool file_renew_cache(struct file *file);

/* Likewise, if the file is open only once and its size is not the last that a status gave. */
bool file_size_is_news(struct file *file);

/* If this is the node's first opening and the file is one block, passes its text to `take` while
 * nobody else can open it. Returns whether that was done, and `take` returned 0. */
bool file_offer_text(struct file *file, int (*take)(void *context, struct bytes text),
                     void *context);

ssize_t file_read(struct file *file, uint64_t offset, struct buffer out);
/* Returns how much was taken, which is less than all only if an error followed. */
ssize_t file_write(struct file *file, uint64_t offset, struct bytes data);
int file_truncate(struct file *file, uint64_t size);

/* As fallocate. Compressed data has no size to reserve, so plain allocation only extends. */
int file_allocate(struct file *file, int mode, uint64_t offset, uint64_t length);

/* As lseek with SEEK_DATA or SEEK_HOLE. */
int64_t file_seek(struct file *file, uint64_t offset, int whence);

/* After this, the contents survive a kill; if `durable`, also a power cut. */
int file_commit(struct file *file, bool durable);

/* Commits every open file, and returns the first error. */
int files_commit_all(struct store *store);

/* Closes the files that are still open when the store closes, and returns the first error. */
int files_close_all(struct store *store);

/* Visits the extent of each block, or run of alike ones, of each open file. */
int files_each_extent(struct store *store, int (*visit)(void *context, const struct extent *extent),
                      void *context);

/* For importing and upkeep. None of these changes the file's times. */

/* Sets a whole block, which lies within the file's size, to one that is encoded already. With
 * `expected`, this is a recoding: -EBUSY unless the block is still that one, and the user has
 * nothing uncommitted in the file. It takes effect at the next commit. */
int file_put_block(struct file *file, uint64_t index, const struct encoded_block *block,
                   const struct extent *expected);

/* Makes the whole file one text of a grammar, given as an extent. With `expected`, -EBUSY unless
 * that is still the file's stored_file_version and nothing is uncommitted. */
int file_put_grammar(struct file *file, const struct extent *text, const uint64_t *expected);

/* Commits durably and drops all dead space, leaving no trace of what was there. `cancel` may be
 * NULL. */
int file_compact(struct file *file, const atomic_bool *cancel);

#endif
