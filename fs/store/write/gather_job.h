/* What the parts of one attempt at gathering share. gather.c has the steps. */
#ifndef FS_STORE_WRITE_GATHER_JOB_H
#define FS_STORE_WRITE_GATHER_JOB_H

#include "fs/store/write/gather.h"
#include "fs/store/write/pack_writer.h"

/* Files are read and recoded this many at a time. */
#define GATHER_BATCH 128

/* A file that may go into a new pack. */
struct gather_item {
    const char *name;
    const struct set_pack *pack; /* these two are NULL for a loose file */
    const struct member *member;
    /* Of a loose file that was taken, as it was then. It goes only if it is still so. */
    bool taken;
    bool outranked;    /* its member will hide it, rather than tie with it */
    struct node *node; /* with a reference */
    unsigned retouches;
    uint64_t contents;
    struct timespec ctime;
};

struct gather_candidate {
    bool taken;
    struct member member;
    struct sink xattrs;
    struct encoded_block block;
};

struct gather_job {
    struct store *store;
    struct node *directory;
    const struct gathering *gathering;
    struct backing_dir backing_dir;
    struct listing listing;
    bool *replaced;    /* for each pack of the listing's set */
    struct sink items; /* of struct gather_item, in order of names */
    size_t first;      /* the batch's first item */
    struct gather_candidate batch[GATHER_BATCH];
};

/* Finds a regular file of the directory by its stored name. Anything else is -ENOENT. */
int gather_find_file(const struct gather_job *job, const char *stored, struct node **out);

/* Step 1. Notes in the items which loose files were taken. */
int gather_write_packs(struct gather_job *job, struct pack_writer *writer);

/* Step 2, and the packs of step 3. `removals` is the directory's count from before the listing. */
int gather_swap_packs(struct gather_job *job, struct pack_writer *writer, unsigned removals);

/* The rest of step 3. */
int gather_remove_loose_files(struct gather_job *job);

#endif
