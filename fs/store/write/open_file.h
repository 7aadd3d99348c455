/* The inside of an open file. For fs/store alone. */
#ifndef FS_STORE_WRITE_OPEN_FILE_H
#define FS_STORE_WRITE_OPEN_FILE_H

#include "fs/store/write/file.h"
#include "fs/store/write/node_table.h"
#include "fs/store/write/transaction.h"

/* Dead space that is not worth syncing for: at the last close, and while the user waits. */
#define WASTE_AT_CLOSE 4096
#define WASTE_WHILE_OPEN (256 * 1024)

struct file {
    struct store *store;
    struct node *node;
    struct file *previous, *next; /* under the node table's lock */

    /* Under the node's lock. */
    unsigned opens;
    bool writable;     /* the descriptor */
    bool edited;       /* see file_prepare_edit */
    bool left_members; /* its name had members when it was last made ready for another */
    struct transaction transaction;
};

/* Opens a file just made, whose descriptor it takes whatever happens. */
int file_adopt(struct store *store, struct node *node, int fd, struct file **out);

/* Whether no other process has changed the file. Needs the node's lock, shared. */
bool file_is_current(struct file *file);

/* The rest need that lock exclusively. */

/* Reopens a backing file for writing, unless it is so already. A member stays as it is. */
int file_make_writable(struct file *file);

/* These three need a file with no uncommitted changes. The first catches up with another process's
 * writes. The second opens whatever version the name has now, and the third takes one that is open.
 */
int file_refresh(struct file *file);
int file_reopen(struct file *file);
void file_replace_stored(struct file *file, const struct stored_file *fresh, bool writable);

/* Commits, drops dead space beyond `tolerated` if there is much, and tells the observers. */
int file_commit_locked(struct file *file, bool durable, uint64_t tolerated);

/* Takes the lock itself. */
int file_set_mtime(struct file *file, struct timespec mtime);

#endif
