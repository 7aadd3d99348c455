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
    bool writable; /* the descriptor */
    struct transaction transaction;
};

/* Opens a file just made, whose descriptor it takes whatever happens. */
int file_adopt(struct store *store, struct node *node, int fd, struct file **out);

/* Whether this backing file is open just now. */
bool file_is_open(struct store *store, const struct stat *status);

/* The next three need the node's lock, exclusive. */

/* Reopens the backing file for writing, unless it is so already. */
int file_make_writable(struct file *file);

/* Catches up with another process's writes. */
int file_refresh(struct file *file);

/* Commits, drops dead space beyond `tolerated` if there is much, and tells the observers. */
int file_commit_locked(struct file *file, bool durable, uint64_t tolerated);

/* The rest take that lock themselves. */

/* Turns a stub into a loose file. */
int file_unstub(struct file *file);

/* Commits durably, unless the contents are durable already. */
int file_make_durable(struct file *file);

int file_set_mtime(struct file *file, struct timespec mtime);

#endif
