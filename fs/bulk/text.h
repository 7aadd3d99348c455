/* The text of a regular file, whether that is plain or in a store. */
#ifndef FS_BULK_TEXT_H
#define FS_BULK_TEXT_H

#include "fs/bulk/tree.h"
#include "fs/store/read/stored_file.h"

/* May be read from many threads. */
struct text {
    int fd;
    struct stat status; /* of the plain or backing file, when opened */
    uint64_t size;
    uint64_t version; /* differs after any change */
    bool stored;
    struct stored_file stored_file;
};

/* The folder is plain if it has no store. A plain file keeps its access time where it can. */
int text_open(struct backing_dir *backing_dir, const char *name, struct text *out);
void text_close(struct text *text);

/* Fills out. Returns 0, -ESTALE if the file has changed, or another error. */
int text_read(struct text *text, uint64_t offset, struct buffer out);

/* Finds the first run of blocks from *first on that are no holes, or may not be. Returns its
 * length, 0 if there is none, or an error. */
int64_t text_next_run(struct text *text, uint64_t *first);

/* Returns 0, or -ESTALE if a plain file has changed since it was opened. */
int text_verify(const struct text *text);

/* Opens texts by path, and keeps the last directory open. Starts as zeros. For one thread. */
struct opener {
    struct backing_dir backing_dir;
    char *directory;
};

int opener_open(struct opener *opener, const struct root *root, const char *path, struct text *out);
void opener_close(struct opener *opener);

#endif
