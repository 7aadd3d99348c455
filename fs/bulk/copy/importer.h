/* What the parts of an import share. */
#ifndef FS_BULK_COPY_IMPORTER_H
#define FS_BULK_COPY_IMPORTER_H

#include "fs/bulk/copy/attributes.h"
#include "fs/bulk/copy/import.h"
#include "fs/bulk/links.h"
#include "fs/bulk/train/training_plan.h"
#include "fs/store/write/node.h"

struct importer {
    struct store *store;
    const struct import_options *options;
    struct job *job;
    struct import_totals *totals;
    struct training_plan plan; /* its root is the source */
    struct links links;
    struct attribute_copier copier;
    uint64_t weight;      /* of all regular files */
    struct timespec time; /* the members' ctime, and their version's */
    struct dir_tree tree;
    struct dir_target *targets; /* for each of the tree's directories */
};

/* What a directory is copied to. */
struct dir_target {
    struct node *node;         /* NULL until it exists */
    bool is_new;               /* it was missing or empty, so that nothing is replaced */
    struct pack_writer *packs; /* written but not installed; NULL if there is no member */
    uint64_t members, member_bytes;
};

/* A directory being copied. */
struct dir_import {
    struct importer *importer;
    const char *path;
    struct backing_dir source, target;
    struct dir_target *made;
};

/* The status that a file's copy will have, given who may own it. */
struct stat import_status(const struct stat *source);

/* How much reading a file takes, which for a sparse one is less than its size. */
uint64_t import_weight(const struct stat *source);

/* Copies anything but a directory, as a backing file of its own. Further hard links to a file wait
 * for import_link. Takes a struct dir_import. */
int import_entry(void *context, const struct walk_entry *entry);

/* Gives an imported file a later name. Takes a struct importer. */
int import_link(void *importer, const char *first, const char *later);

/* Copies a directory's entries. The small files are left in made->packs, which are not synced. */
int import_entries(struct dir_import *transfer);

#endif
