/* The directories of a store or of a plain tree, as a list that can be worked on in any order
 * and from many threads. However deep the tree, only the directory at hand is open.
 *
 * tree_scan makes the list, depth first, and lets its caller weigh and mark each directory on
 * the way. tree_work then runs a step on each, as often as the job needs. */
#ifndef FS_BULK_TREE_H
#define FS_BULK_TREE_H

#include "fs/bulk/job.h"
#include "fs/store/disk/trail.h"
#include "fs/store/disk/walk.h"

/* A store, or if that is NULL, an open plain directory. */
struct tree_root {
    struct store *store;
    int fd;
    struct trail *trail; /* may be NULL; with one, a list of any depth opens in linear time */
};

/* Opens a directory by the user's path, following no symlink. */
int root_open(const struct tree_root *root, const char *path, struct backing_dir *out);

/* The same for the directory that holds a path, giving the name that the last part has there. */
int root_open_parent(const struct tree_root *root, const char *path, struct backing_dir *out,
                     struct name *name);

struct tree_dir {
    char *path;
    size_t parent;      /* its index in the tree; the root has its own */
    struct stat status; /* before it was read */
    uint64_t weight;    /* how much work it holds, in bytes of text */
    uint64_t entries;   /* other than directories */
    uint64_t marks;     /* for the owner of the tree */
    bool failed;        /* it has been reported, and is passed over */
    bool incomplete;    /* a pack of it cannot be read, which has been reported */
};

struct dir_tree {
    struct tree_dir *directories; /* the root first, and each before those inside it */
    size_t count;
};

/* What a scan does with a directory: skip it, only go through it to those below, or visit its
 * files too. */
enum interest { INTEREST_NONE, INTEREST_BELOW, INTEREST_HERE };

/* Callbacks other than `visit` may be NULL. Their errors go through job_survive. */
struct tree_scanner {
    void *context;
    enum interest (*interest)(void *context, const char *path);
    /* For all entries but directories, in order of their names. */
    int (*visit)(void *context, struct tree_dir *directory, const struct walk_entry *entry);
    int (*leave)(void *context, struct tree_dir *directory, struct backing_dir *backing_dir);
    const struct stat *avoided; /* a directory to leave out, wherever it turns up; may be NULL */
};

/* What cannot be read is a problem of the job, a pack too. Free the tree also on failure. */
int tree_scan(const struct tree_root *root, const struct tree_scanner *scanner, struct job *job,
              struct dir_tree *out);
void tree_free(struct dir_tree *tree);

typedef int (*directory_step)(void *context, struct tree_dir *directory);

/* Works on each directory that has not failed, using all cores. A step should spread its own work
 * too, since heavy directories are taken one at a time. Errors go through job_survive. */
int tree_work(struct dir_tree *tree, struct job *job, directory_step step, void *context);

/* Reports each pack of the directory, as last listed, that cannot be read. */
int backing_dir_report_packs(const struct backing_dir *backing_dir, const char *path,
                             struct job *job);

/* Visits the entries of an open directory as a scan does, directories too, but reports no pack. */
int backing_dir_each(struct backing_dir *backing_dir, const char *path, struct job *job,
                     int (*visit)(void *context, const struct walk_entry *entry), void *context);

/* The same for the backing entries alone, which reads no pack. */
int backing_dir_each_loose(struct backing_dir *backing_dir, const char *path, struct job *job,
                           int (*visit)(void *context, const struct walk_entry *entry),
                           void *context);

/* As backing_dir_each, from many threads, each with its own copy of the backing_dir. */
int backing_dir_each_in_parallel(struct backing_dir *backing_dir, const char *path, struct job *job,
                                 int (*visit)(void *context, const struct walk_entry *entry),
                                 void *context);

#endif
