/* A file's block table says where each of its blocks is. It is a tree of extents, read and written
 * a branch of 64 at a time, so a small change costs about the same in any file. Each extent holds
 * the checksum of what it points to, so a stale or misplaced block is caught too. A hole or a
 * grammar extent may stand for a whole branch.
 *
 * Start from a header's root extent with block_table_init. Changes stay in memory until
 * block_table_flush, which never overwrites a branch. block_table_find is safe beside other calls
 * of itself; the rest need the table to themselves. */
#ifndef FS_STORE_DISK_BLOCK_TABLE_H
#define FS_STORE_DISK_BLOCK_TABLE_H

#include <pthread.h>

#include "fs/store/disk/extent.h"

#define BRANCH_BITS 6
#define BRANCH_WIDTH (1u << BRANCH_BITS)

struct block_table {
    int fd;
    uint64_t blocks;
    uint64_t live; /* bytes of blocks and written branches in use */
    struct extent root;
    struct branch *top;   /* the root's branch, once read */
    size_t loaded;        /* how many branches are in memory */
    pthread_mutex_t lock; /* for block_table_find, which loads branches */
};

/* Writes a branch's bytes somewhere in the file, and says where. */
typedef int (*block_table_placer)(void *context, struct bytes branch, uint64_t *offset);

void block_table_init(struct block_table *table, int fd, uint64_t blocks, const struct extent *root,
                      uint64_t live);
void block_table_destroy(struct block_table *table);

/* Gives a block's extent. Returns how many blocks from this one on share it, or an error. */
int64_t block_table_find(struct block_table *table, uint64_t index, struct extent *out);

int block_table_set(struct block_table *table, uint64_t index, const struct extent *extent);

/* Drops the blocks past the new count, or adds holes. */
int block_table_resize(struct block_table *table, uint64_t blocks);

/* Writes the changed branches, after which table->root is current. */
int block_table_flush(struct block_table *table, block_table_placer place, void *context);

/* Whether so many branches are in memory that the changed ones should be written. */
bool block_table_is_crowded(const struct block_table *table);

/* Visits each extent of a flushed table that has a payload, branches too, with the index of its
 * first block. A visitor that returns 1 for a branch has it written anew by the next flush. */
int block_table_each(struct block_table *table,
                     int (*visit)(void *context, uint64_t index, const struct extent *extent),
                     void *context);

#endif
