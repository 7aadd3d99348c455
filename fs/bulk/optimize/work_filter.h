/* What counts as work for optimizing. The count and the rewrite share these tests.
 *
 * Idle upkeep is thrifty: it spares the disk, the next backup and the sync tool. And it tidies only
 * after its own copy of the store, since two copies that each reworked what arrives from the other
 * would keep undoing each other's work. */
#ifndef FS_BULK_OPTIMIZE_WORK_FILTER_H
#define FS_BULK_OPTIMIZE_WORK_FILTER_H

#include "fs/bulk/optimize/changes.h"
#include "fs/store/write/gather.h"

#define DISK_BLOCK_SIZE 4096
/* A thrifty filter rewrites no more than this many bytes of a file to gain one. */
#define THRIFT_RATIO 16

/* All zeros is everything, everywhere. */
struct work_filter {
    struct changes *changes; /* may be NULL */
    bool partial;            /* only the loose files of the directories that have changed */
    bool thrifty;
    time_t recent; /* if not 0, leave out the loose files written since then */
};

/* How far a file is optimizing's to change. */
enum upkeep_claim {
    CLAIM_NONE,    /* another program has put it there, and may not be done with it */
    CLAIM_LATER,   /* it is recent, and may be written again soon */
    CLAIM_LIMITED, /* another copy wrote it, and will optimize it; it only follows its side file */
    CLAIM_FULL,
};

/* `edited` says that the directory was changed through this process. */
enum upkeep_claim claim_of_file(const struct work_filter *work_filter, bool edited,
                                const struct walk_entry *entry,
                                const struct stored_file *stored_file);
enum upkeep_claim claim_of_version(const struct work_filter *work_filter, bool edited,
                                   const struct store *store, const struct version *version);

/* Whether a directory is, or lies in, one where a sync tool keeps old or unfinished copies. */
bool directory_is_sync_tools(const char *path);

/* Opens a walk's regular file. A backing entry is taken as it is, without a look at any pack, so it
 * may be one that a member supersedes. */
int entry_open(const struct walk_entry *entry, struct stored_file *out);

/* A fresh block is as a write left it, parsed greedily; the cheapest parse would shrink it. */
bool block_is_fresh(const struct extent *extent, uint32_t text_size);

/* The bytes of a backing file that no longer hold anything. */
uint64_t dead_space_of(struct stored_file *stored_file);
bool stored_file_has_dead_space(const struct work_filter *work_filter,
                                struct stored_file *stored_file);

/* Whether so many loose files that could be members are worth a new pack beside so many others. */
bool loose_files_are_due(const struct work_filter *work_filter, size_t files, size_t packs);

/* Whether a pack that can be read has enough dead members to be replaced. */
bool pack_is_wasteful(const struct work_filter *work_filter, const struct pack *pack,
                      const struct pack_use *use);

/* The size of the largest pack that is to be merged with the smaller ones, or 0. */
uint64_t packs_merge_size(const struct work_filter *work_filter, const struct pack_set *set);
bool pack_is_merged(const struct pack *pack, uint64_t merge_size);

#endif
