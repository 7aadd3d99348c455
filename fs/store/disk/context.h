/* What all parts of an open store share: its descriptors, its log, and the observers of its
 * changes. store_open (fs/store/disk/context.h) makes one. Safe to use from many threads; the locks
 * and their order are in docs/concurrency.md.
 *
 * Throughout fs/store, -EBADMSG means damage. The front ends turn it into EIO and name the file. */
#ifndef FS_STORE_DISK_CONTEXT_H
#define FS_STORE_DISK_CONTEXT_H

#include <stdatomic.h>
#include <sys/stat.h>

#include "codec/base/bytes.h"

#define STORE_FORMAT 1
#define FILE_SIZE_MAX (UINT64_C(1) << 40)

/* Hears of changes to a store, after they are made. The callbacks run in the thread that made the
 * change, which may hold the store's locks, so they must be brief and not call into the store. Any
 * of them may be NULL. */
struct store_observer {
    void *context;
    /* An entry of the directory with this backing inode was made, removed, or changed in content or
     * form, by the user or by optimizing. */
    void (*directory_changed)(void *context, ino_t directory);
    /* The same for a file with several names, whose directories are not all known. */
    void (*links_changed)(void *context);
    /* The user changed something, or tried to. It need not be committed yet. */
    void (*activity)(void *context);
    struct store_observer *next; /* the store's to set */
};

struct store {
    int root_fd;
    int inner_fd;      /* the inner directory: see inner_dir.h */
    struct stat root;  /* as it was on opening */
    struct stat inner; /* its owner and mode, which side files and packs take */
    char *path;        /* absolute */
    bool writable;
    bool format_damaged;     /* the format file is damaged, but says nothing of another version */
    atomic_bool has_choices; /* of encodings: see chosen_encoding.h */
    atomic_ullong activity;  /* counts the user's changes, but not upkeep's */
    atomic_ullong moves;     /* counts renames and links, which a walk could miss */

    void (*log)(const char *message);
    struct store_observer *observers;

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
void store_note_directory_change(struct store *store, ino_t directory);
void store_note_links_change(struct store *store);
void store_note_activity(struct store *store);

void store_log(const struct store *store, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* As strerror, for a negative errno: -EBADMSG is damage, and -EPROTO a later format's file. */
const char *describe(int error);

#endif
