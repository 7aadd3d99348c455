/* The directories of a store or of a plain tree, as a list that can be worked on in any order and
 * from many threads. However deep the tree, only the directory at hand is open. */
#ifndef FS_BULK_TREE_H
#define FS_BULK_TREE_H

#include "fs/bulk/job.h"
#include "fs/store/disk/walk.h"

/* A store, or if that is NULL, an open plain directory. */
struct root {
    struct store *store;
    int fd;
};

/* Opens a directory by the user's path, following no symlink. */
int root_open(const struct root *root, const char *path, struct backing_dir *out);

/* The same for the directory that holds a path, giving the name that the last part has there. */
int root_open_parent(const struct root *root, const char *path, struct backing_dir *out,
                     struct name *name);

struct directory {
    char *path;
    struct stat status; /* before it was read */
    uint64_t weight;    /* how much work it holds, in bytes of text */
    uint64_t entries;   /* other than directories */
    uint64_t marks;     /* for the owner of the tree */
    bool failed;        /* it has been reported, and is passed over */
};

struct tree {
    struct directory *directories; /* the root first, and each before those inside it */
    size_t count;
};

enum interest { INTEREST_NONE, INTEREST_BELOW, INTEREST_HERE };

/* Callbacks other than `visit` may be NULL. A nonzero result ends the scan. */
struct scanner {
    void *context;
    /* `parent` is 0 for the root. */
    enum interest (*interest)(void *context, ino_t parent, const struct stat *directory);
    /* For all entries but directories, in order of their names. */
    int (*visit)(void *context, struct directory *directory, const struct walk_entry *entry);
    int (*leave)(void *context, struct directory *directory, struct backing_dir *backing_dir);
};

/* What cannot be read is a problem of the job. Free the tree also on failure. */
int tree_scan(const struct root *root, const struct scanner *scanner, struct job *job,
              struct tree *out);
void tree_free(struct tree *tree);

typedef int (*directory_step)(void *context, struct directory *directory);

/* Works on each directory that has not failed, using all cores. A step should spread its own work
 * too, since heavy directories are taken one at a time. Errors go through job_survive. */
int tree_work(struct tree *tree, struct job *job, directory_step step, void *context);

/* Visits the entries of an open directory as a scan does, directories too. */
int backing_dir_each(struct backing_dir *backing_dir, const char *path, struct job *job,
                     int (*visit)(void *context, const struct walk_entry *entry), void *context);

/* The same from many threads, each with a folder of its own. */
int backing_dir_each_in_parallel(struct backing_dir *backing_dir, const char *path, struct job *job,
                                 int (*visit)(void *context, const struct walk_entry *entry),
                                 void *context);

#endif
