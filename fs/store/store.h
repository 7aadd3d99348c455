/* An open store: a backing directory of streams, packs and side files. Safe to use from many
 * threads.
 *
 * Within fs/store, -EBADMSG means damage. The front ends turn it into EIO and name the file.
 *
 * Locks, in the order they are taken:
 *   1. the gathering mutex (gather.c): one rewrite of a pack at a time
 *   2. a node's lock (node.h): its contents. Never two at once
 *   3. the learner's mutex (learner.c)
 *   4. the names lock (place.h): shared to use a name, exclusive to move or remove one
 *   5. leaves, under which no other is taken: the node table, a block table, the shelf, the
 *      epoch, the catalog and the cache. Lending a mode takes the epoch under its own. */
#ifndef FS_STORE_STORE_H
#define FS_STORE_STORE_H

#include <stdatomic.h>
#include <sys/stat.h>

#include "codec/base/bytes.h"

#define STORE_FORMAT 1
#define FILE_SIZE_MAX (UINT64_C(1) << 40)

enum store_mode {
    STORE_READ,   /* changes nothing, and works beside a writer */
    STORE_WRITE,  /* the one writer; recovers from a crash first */
    STORE_ADOPT,  /* as STORE_WRITE, and an empty directory becomes a store */
    STORE_CREATE, /* as STORE_ADOPT, and a missing directory is made */
};

/* Told after each change that a search could notice. Called under locks: it must be brief. */
struct store_watcher {
    void *context;
    /* An entry of this directory was made, removed, or changed in content or form. */
    void (*directory_changed)(void *context, ino_t backing_dir);
    /* A file with several names changed, in directories unknown. */
    void (*links_changed)(void *context);
};

struct store {
    int root_fd;
    int inner_fd;      /* the directory of side files */
    struct stat root;  /* as it was on opening */
    struct stat inner; /* its owner and mode, which side files and packs take */
    char *path;        /* absolute */
    bool writable;
    bool format_damaged;    /* the format file is damaged, but says nothing of another version */
    atomic_ullong activity; /* counts the user's changes, but not upkeep's */
    atomic_ullong moves;    /* counts renames and links, which a walk could miss */

    /* Set these, if at all, before other threads use the store. */
    struct store_watcher watcher;
    void (*on_activity)(void *context); /* after `activity` grows; must be brief */
    void *activity_context;

    void (*log)(const char *message);
    struct epoch *epoch;
    struct side_files *side_files;
    struct nodes *nodes;
    struct quick_codebook *quick_codebook;
};

/* Starts no thread, so a daemon may fork afterwards. `log` takes one line at a time. On failure
 * `why` gets the cause and the way out, in one line that starts with the path. A writer is refused
 * with -EBUSY while there is another, but waits for one that is only closing. */
int store_open(const char *path, enum store_mode mode, void (*log)(const char *message),
               struct store **out, struct sink *why);

/* Commits what is open, makes all durable, and lets go of the store, also when that fails. */
int store_close(struct store *store);

/* Makes everything committed so far durable, so that a crash needs no recovery. Does nothing, and
 * writes nothing, if there was no change since the last time. */
int store_checkpoint(struct store *store);

/* Writes the format file anew. */
int store_repair_format(struct store *store);

/* As strerror, for a negative errno: -EBADMSG is damage, and -EPROTO a later format's file. */
const char *describe(int error);

void store_log(const struct store *store, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Whether the owner of the side files could open this file anyway, so that its text may go into a
 * codebook, a grammar, a pack or a summary. */
bool store_may_share(const struct store *store, const struct stat *file);

/* Makes a file, under a new name among the side files, that only those who may read the side files
 * can read. Returns its descriptor. */
struct name;
int store_create_unfinished(const struct store *store, struct name *name);

/* Makes such a file in place of any of that name. Returns its descriptor. */
int store_create_private(const struct store *store, int dir, const char *name);

/* Counts a change that the user made. */
void store_note_activity(struct store *store);

/* Opens a subdirectory of the side files' directory, making it if `make` is set. */
int store_open_inner(const struct store *store, const char *name, bool make);

/* Writes a private file whole and durably, so that a crash leaves the old one or the new. */
int store_save_private(const struct store *store, int dir, const char *name, struct bytes data);

/* As storage_open, but an owner whom the file's mode shuts out is let in. */
int store_open_file(struct store *store, int dir, const char *name, int access,
                    struct stat *status);

/* The backing directory is closed to all but its owner, whatever the root's mode. Otherwise users
 * of a shared mount could forge streams in their own files, and have the daemon decode other
 * people's text for them. These set the root's mode, and show it in a backing file's status. */
int store_set_root_mode(struct store *store, mode_t mode);
void store_show_root_mode(const struct store *store, struct stat *status);

/* Whether the backing directory is open to others all the same: by an ACL, or by a later chmod. */
bool store_is_exposed(const struct store *store);

/* Waits until no mode is lent in that way, and keeps it so; or lets lending go on. */
void store_hold_modes(bool hold);

#endif
