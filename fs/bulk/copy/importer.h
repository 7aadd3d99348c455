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
    struct training_plan plan;
    struct links links;
    struct attribute_copier copier;
    uint64_t weight; /* of all regular files */
};

/* A directory being copied. */
struct dir_import {
    struct importer *importer;
    const char *path;
    struct backing_dir source, target;
    struct node *node; /* the target */
    bool is_new;       /* the target was empty, so that nothing is replaced */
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

/* Copies a directory's entries into a new one, the small files as members of its pack. */
int import_with_pack(struct dir_import *transfer);

/* After a checkpoint, makes the stubs, by which the pack's members become files. */
int import_stubs(struct dir_import *transfer);

#endif
