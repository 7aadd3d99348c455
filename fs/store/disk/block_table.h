/* A stream's block table: a tree of extents, read and written a branch at a time, so that the cost
 * of a change hardly grows with the file. A hole or a grammar extent may stand for a whole branch.
 * table_find is safe beside other calls of itself; the rest need the table to themselves. */
#ifndef FS_STORE_DISK_BLOCK_TABLE_H
#define FS_STORE_DISK_BLOCK_TABLE_H

#include <pthread.h>

#include "fs/store/disk/extent.h"

#define BRANCH_BITS 6
#define BRANCH_WIDTH (1u << BRANCH_BITS)

struct table {
    int fd;
    uint64_t blocks;
    uint64_t live; /* bytes of blocks and written branches in use */
    struct extent root;
    struct branch *top; /* the root's branch, once read */
    size_t loaded;      /* how many branches are in memory */
    pthread_mutex_t lock;
};

/* Writes a branch's bytes somewhere in the file, and says where. */
typedef int (*table_placer)(void *context, struct bytes branch, uint64_t *offset);

void table_init(struct table *table, int fd, uint64_t blocks, const struct extent *root,
                uint64_t live);
void table_destroy(struct table *table);

/* Gives a block's extent. Returns how many blocks from this one on share it, or an error. */
int64_t table_find(struct table *table, uint64_t index, struct extent *out);

int table_set(struct table *table, uint64_t index, const struct extent *extent);

/* Drops the blocks past the new count, or adds holes. */
int table_resize(struct table *table, uint64_t blocks);

/* Writes the changed branches, after which table->root is current. */
int table_flush(struct table *table, table_placer place, void *context);

/* Whether so many branches are in memory that the changed ones should be written. */
bool table_is_crowded(const struct table *table);

/* Visits each extent of a flushed table that has a payload, branches too, with the index of its
 * first block. A visitor that returns 1 for a branch has it written anew by the next flush. */
int table_each(struct table *table,
               int (*visit)(void *context, uint64_t index, const struct extent *extent),
               void *context);

#endif
