/* The directories that one search covers, each with its snapshot. While nothing changes, the
 * same caller's next search of the same directory uses the same scope. */
#ifndef FS_SEARCHER_SOURCE_SCOPE_H
#define FS_SEARCHER_SOURCE_SCOPE_H

#include "fs/searcher/source/access.h"
#include "fs/searcher/source/catalog.h"

/* One directory of a scope. */
struct scope_dir {
    char *path;                    /* the user's, below the store's root */
    struct snapshot *snapshot;     /* NULL if there was an error */
    int error;                     /* 0 also for a directory that is out of reach */
    struct encoding_choice choice; /* that holds for what is in it */
    uint32_t entry;                /* its index in its parent's snapshot */
    size_t first_child, child_count;
    uint32_t entry_count;
    size_t first_entry; /* where its entries start, when those of the whole scope are numbered */
};

/* The first of `dirs` is the searched directory. The children of each are together, and in order.
 * Immutable, and shared by counting. */
struct scope {
    atomic_uint references;
    struct scope_dir *dirs;
    size_t count;
    size_t entry_count, source_count;
    uint64_t chosen_encodings; /* all that hold for anything in it */

    uint64_t changes;     /* the catalog's, before anything was read */
    struct caller caller; /* a copy */
    bool reusable;        /* the catalog hears of every change that could outdate it */
};

/* Is asked before a directory is read. It gives NULL, or a snapshot that is good for this search
 * alone. */
struct scope_shortcut {
    void *context;
    struct snapshot *(*take)(void *context, struct backing_dir *backing_dir,
                             const struct stat *directory);
};

/* Leaves out what the caller could not list and enter; if that is the directory itself, returns
 * -EACCES. `cancel` and `shortcut` may be NULL. Release the scope also after a failure. */
int scope_gather(struct store *store, struct catalog *catalog, const char *directory,
                 const struct caller *caller, const atomic_bool *cancel,
                 const struct scope_shortcut *shortcut, struct scope **out);
void scope_release(struct scope *scope);

/* Whether gathering anew, for this caller, would give the same. */
bool scope_is_reusable(const struct scope *scope, const struct catalog *catalog,
                       const char *directory, const struct caller *caller);

/* As backing_dir_open, but -EACCES if the caller could not list and enter it. */
int backing_dir_open_as(struct store *store, const struct caller *caller, const char *path,
                        struct backing_dir *out, struct stat *status);

/* Whether an error in opening something only says that it has been moved or removed, or is closed
 * to the caller. A search passes over such a thing in silence. */
bool is_out_of_reach(int error);

#endif
