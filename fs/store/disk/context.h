/* What all parts of an open store share: its descriptors, its log, and the observers of its
 * changes. store_open (fs/store/store.h) makes one. Safe to use from many threads; the locks
 * and their order are in docs/concurrency.md.
 *
 * Throughout fs/store, -EBADMSG means damage. The front ends turn it into EIO and name the file. */
#ifndef FS_STORE_DISK_CONTEXT_H
#define FS_STORE_DISK_CONTEXT_H

#include <stdatomic.h>
#include <sys/stat.h>

#include "codec/base/bytes.h"

#define STORE_FORMAT 2
/* A reader that meets -ESTALE this many times in a row may give up. */
#define STALE_TRIES 100
#define FILE_SIZE_MAX (UINT64_C(1) << 40)

/* Hears of changes to a store, after they are made. The callbacks run in the thread that made the
 * change, which may hold the store's locks, so they must be brief and not call into the store. Any
 * of them may be NULL. */
struct store_observer {
    void *context;
    /* An entry of the directory with this path was made, removed, or changed in content or form, by
     * the user or by optimizing. The path is the user's; "" is the root. */
    void (*directory_changed)(void *context, const char *path);
    /* The same for any directory: one has moved, or a file with several names has changed. */
    void (*all_changed)(void *context);
    /* The user changed something, or tried to. It need not be committed yet. */
    void (*activity)(void *context);
    struct store_observer *next; /* the store's to set */
};

struct store {
    int root_fd;
    int inner_fd;      /* the inner directory: see inner_dir.h */
    int format_fd;     /* a writer's, for its locks, or negative: see writer_lock.h */
    struct stat root;  /* as it was on opening */
    struct stat inner; /* its owner and mode, which side files and packs take */
    char *path;        /* absolute */
    uint32_t replica;  /* tells this copy of the store from others: see identity.h */
    int format;        /* as the format file says; always STORE_FORMAT for a writer */
    bool writable;
    bool remote;     /* on a network or FUSE file system, whose times and inode numbers are loose */
    bool folds_case; /* the backing file system takes some different names for the same */
    atomic_bool has_choices;    /* of encodings: see chosen_encoding.h */
    atomic_ullong last_id;      /* see store_new_id */
    atomic_ullong pack_changes; /* counts the packs that this process has added or removed */
    atomic_ullong quiet_until;  /* the latest of any slot written: see header.h */
    bool format_damaged;    /* the format file is damaged, but says nothing of another version */
    atomic_ullong activity; /* counts the user's changes, but not upkeep's */
    atomic_ullong moves;    /* counts renames and links, which a walk could miss */

    void (*log)(const char *message);
    struct store_observer *observers;
    struct trail *trail; /* for backing_dir_open; NULL but while one job has the store to itself */

    /* Each belongs to the module of its name. */
    struct epoch *epoch;
    struct side_files *side_files;
    struct node_table *nodes;
    struct quick_codebook *quick_codebook;
};

/* Observers are called in the order of adding, and stay the caller's. Add and remove them only
 * while no other thread changes the store. Removing one that was never added does nothing. */
void store_add_observer(struct store *store, struct store_observer *observer);
void store_remove_observer(struct store *store, struct store_observer *observer);

/* These tell the observers. The last also counts in `activity`. */
void store_note_directory_change(struct store *store, const char *path);
void store_note_all_changed(struct store *store);
void store_note_activity(struct store *store);

/* An id for a new file. They follow one another, which a pack's index stores in a byte. */
uint64_t store_new_id(struct store *store);

void store_log(const struct store *store, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* As strerror, for a negative errno: -EBADMSG is damage, -EPROTO a later format's file,
 * -EMEDIUMTYPE a foreign file, -ENOLINK a missing pack or side file, and -ENODEV a removed store.
 */
const char *describe(int error);

/* Whether the error says that a file's text cannot be had from the store. To a program, it is EIO.
 */
bool is_unreadable(int error);

#endif
