/* A directory of the store as it is on disk, open for reading: a descriptor, and its pack's index
 * once that has been needed. It is a plain value for one thread at a time, takes no lock and knows
 * nothing of nodes. Searches and walks use it as it is; write/location.h builds on it. */
#ifndef FS_STORE_DISK_BACKING_DIR_H
#define FS_STORE_DISK_BACKING_DIR_H

#include "fs/store/disk/names.h"
#include "fs/store/disk/pack.h"

struct backing_dir {
    struct store *store; /* NULL for a directory of a plain tree, which has no pack */
    int fd;
    struct pack *pack; /* NULL until needed */
};

/* Opens a directory by the user's path below the root ("" is the root), following no symlink. */
int backing_dir_open(struct store *store, const char *path, struct backing_dir *out);

/* Opens the directory that holds a user's path, and gives the stored name of its last part. With
 * `stored` NULL, this is backing_dir_open. */
int backing_dir_open_parent(struct store *store, const char *path, struct backing_dir *out,
                            struct name *stored);

void backing_dir_close(struct backing_dir *backing_dir);

/* Brings backing_dir->pack up to date. Returns the pack's descriptor, which the caller closes, or
 * -ENOENT if there is no pack. */
int backing_dir_open_pack(struct backing_dir *backing_dir);

/* Finds a stub's member, in the pack or else in a sync tool's conflict copy of it, and leaves that
 * one in backing_dir->pack. Returns its descriptor, which the caller closes, or -EBADMSG. */
int backing_dir_find_member(struct backing_dir *backing_dir, const char *stored,
                            const struct member **out);

/* Gives a stub's member if that takes no opening of a file, and NULL otherwise. */
const struct member *backing_dir_known_member(const struct backing_dir *backing_dir,
                                              const char *stored);

struct listing_entry {
    const char *name; /* as stored */
    ino_t inode;
    unsigned char type; /* DT_REG and so on; may be DT_UNKNOWN */
};

struct listing {
    struct listing_entry *entries; /* in strcmp order */
    size_t count;
    char *names;
};

/* Lists an open directory from its start, without "." and "..", and unless `inner` without the
 * store's own names (names.h). Free the listing also after a failure. */
int listing_read(int fd, bool inner, struct listing *out);
void listing_free(struct listing *listing);

#endif
