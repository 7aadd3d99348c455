/* Opens and closes a store: a backing directory that mirrors the user's tree, with each file's text
 * compressed. The work is done in three layers, each of which calls only those before it:
 *
 *   disk/   the bytes on disk and the system calls: headers, block tables, packs, the state file
 *   read/   one committed state of a file (stored_file.h), and the codebooks (side_files.h)
 *   write/  the tree as its users see and change it: nodes (node.h) and open files (file.h)
 *
 * An open store is safe to use from many threads. docs/concurrency.md lists the locks. */
#ifndef FS_STORE_STORE_H
#define FS_STORE_STORE_H

#include "fs/store/disk/context.h"

enum store_mode {
    STORE_READ,   /* changes nothing, and works beside a writer */
    STORE_WRITE,  /* the one writer; recovers from a crash first */
    STORE_ADOPT,  /* as STORE_WRITE, and an empty directory becomes a store */
    STORE_CREATE, /* as STORE_ADOPT, and a missing directory is made */
};

/* Starts no thread, so a daemon may fork afterwards. `log` takes one line at a time. On failure
 * `why` gets the cause and the way out, in one line that starts with the path. A writer is refused
 * with -EBUSY while there is another, but waits for one that is only closing. */
int store_open(const char *path, enum store_mode mode, void (*log)(const char *message),
               struct store **out, struct sink *why);

/* Commits what is open, makes all durable, and lets go of the store, also when that fails. */
int store_close(struct store *store);

/* Writes the format file anew. */
int store_repair_format(struct store *store);

#endif
