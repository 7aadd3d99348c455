/* Reads the text of a regular file, whether that is plain or in a store, so that training and
 * copying need not care which. */
#ifndef FS_BULK_FILE_TEXT_H
#define FS_BULK_FILE_TEXT_H

#include "fs/bulk/tree.h"
#include "fs/store/read/stored_file.h"

/* May be read from many threads. */
struct file_text {
    int fd;             /* -1 for a member that has no backing file */
    struct stat status; /* when opened: of the plain or backing file, or as a member shows */
    uint64_t size;
    uint64_t version; /* differs after any change */
    bool stored;
    struct stored_file stored_file;
};

/* The directory is plain if it has no store. A plain file keeps its access time where it can. */
int file_text_open(struct backing_dir *backing_dir, const char *name, struct file_text *out);
void file_text_close(struct file_text *text);

/* Fills out. Returns 0, -ESTALE if the file has changed, or another error. */
int file_text_read(struct file_text *text, uint64_t offset, struct buffer out);

/* Moves *first past any holes. Returns how many blocks from there on may hold data, 0 at the
 * end, or an error. */
int64_t file_text_next_run(struct file_text *text, uint64_t *first);

/* Returns 0, or -ESTALE if a plain file has changed since it was opened. */
int file_text_verify(const struct file_text *text);

/* Opens texts by path, and keeps the last directory open. Starts as zeros. For one thread. */
struct file_text_opener {
    struct backing_dir backing_dir;
    char *directory;
};

int file_text_opener_open(struct file_text_opener *opener, const struct tree_root *root,
                          const char *path, struct file_text *out);
void file_text_opener_close(struct file_text_opener *opener);

#endif
