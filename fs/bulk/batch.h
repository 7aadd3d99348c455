/* Encodes the blocks of one file on all cores, and puts them into it in order. Call batch_add
 * for each block, and then batch_end, also after a failure. */
#ifndef FS_BULK_BATCH_H
#define FS_BULK_BATCH_H

#include "fs/bulk/job.h"
#include "fs/store/disk/extent.h"
#include "fs/store/write/file.h"

/* More keeps more cores busy between the puts, and holds more encoded blocks in memory. */
#define BATCH_BLOCKS 128

struct batch_block {
    uint64_t index;
    struct extent old; /* when recoding */
    struct encoded_block encoded;
    bool wanted;
};

/* Set the first five fields and leave the rest zero. */
struct batch {
    struct file *file;
    struct job *job;
    /* Returns 1 if the block is to be put, and 0 if not. Called from many threads. */
    int (*encode)(void *context, struct batch_block *block);
    void *context;
    bool recoding;

    struct batch_block *blocks;
    size_t count;
    uint64_t put; /* how many blocks have been put */
};

/* `old` is NULL unless recoding. */
int batch_add(struct batch *batch, uint64_t index, const struct extent *old);

/* Puts what is left, unless `error` is set, and frees the batch. Returns the first error. */
int batch_end(struct batch *batch, int error);

#endif
