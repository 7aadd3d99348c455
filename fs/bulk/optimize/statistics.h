/* Counts what a store holds, where its bytes went, and what optimizing has left to do. Changes
 * nothing, and reads tables but no blocks.
 *
 * statistics_gather walks the store once. `densefs stat` prints the totals, with
 * statistics_write. The optimizer decides from `books` which side files to replace, and visits
 * only the directories of `tree` whose marks show work. That work is of four kinds:
 *
 *     fresh        a block as a write left it, parsed greedily; the cheapest parse would shrink it
 *     misfit       an optimized block that has no codebook, or one that suits it badly
 *     dead space   bytes of a backing file that no longer hold anything
 *     gathering    moving small loose files into their directory's pack
 *
 * A loose file is recent if it was written after work_filter.recent. It may be written again
 * soon, so it is counted, but shows no work. */
#ifndef FS_BULK_OPTIMIZE_STATISTICS_H
#define FS_BULK_OPTIMIZE_STATISTICS_H

#include "codec/codebook.h"
#include "fs/bulk/optimize/changes.h"
#include "fs/store/read/stored_file.h"

/* A directory's marks. The bits below these say which side files it uses: see statistics_book_mark.
 */
#define MARK_BOOKLESS (UINT64_C(1) << 55)   /* a block is neither a hole nor on a side file */
#define MARK_FRESH (UINT64_C(1) << 56)      /* a block is fresh */
#define MARK_MISFIT (UINT64_C(1) << 57)     /* a block is a misfit */
#define MARK_DEAD_SPACE (UINT64_C(1) << 58) /* a loose file has dead space to drop */
#define MARK_GATHER (UINT64_C(1) << 59)     /* the pack is worth rewriting */
#define MARK_RECENT (UINT64_C(1) << 61)     /* a file was passed over as recent */

/* Some bytes of text, and the bytes that they are stored in. */
struct text_usage {
    uint64_t text;
    uint64_t payload;
};

/* A side file, and how much text depends on it. It is BOOK_UNSEEN only during the count. */
struct side_file_use {
    uint64_t id;
    uint64_t size; /* with the spare */
    enum { BOOK_UNSEEN, BOOK_CODEBOOK, BOOK_GRAMMAR, BOOK_DAMAGED } type;
    enum method method;
    struct codebook_traits traits; /* of a grammar, only the population */
    uint32_t tokens;
    struct text_usage usage;
};

/* A thrifty filter rewrites no more than this many bytes to gain one. */
#define THRIFT_RATIO 16

/* What counts as left to do. All zeros is everything, everywhere. */
struct work_filter {
    struct changes *changes; /* if not NULL, only the directories that have changed */
    bool thrifty;            /* leave out what would take much writing for a small gain */
    time_t recent;           /* if not 0, leave out the loose files written since then */
};

/* The parts add up to `stored`, but for what could not be read. */
struct stored_parts {
    uint64_t streams; /* payloads of files outside packs */
    uint64_t packs;   /* payloads of members that count */
    uint64_t tables;  /* headers, block tables, packs' indexes and stubs */
    uint64_t books;   /* codebooks, grammars and their spares */
    uint64_t summary;
    uint64_t dead;
    uint64_t other; /* the format and state files */
};

struct statistics {
    uint64_t files, packed_files, directories, others, damaged;
    uint64_t original;
    uint64_t stored;   /* the sizes of all backing regular files */
    uint64_t disk_use; /* as du counts it */
    uint64_t directory_use;
    struct stored_parts parts;
    struct text_usage raw, deflated; /* the blocks without a side file */
    uint64_t fresh, misfit, recent;  /* bytes of text */
    uint64_t gain;                   /* the disk use that optimizing would free, roughly */

    struct side_file_use *books; /* in order of id */
    size_t book_count;
    struct dir_tree tree;
};

/* Safe beside a writer. What cannot be read is a problem of the job. Call statistics_free also
 * after a failure. */
int statistics_gather(struct store *store, const struct work_filter *work_filter, struct job *job,
                      struct statistics *out);
void statistics_free(struct statistics *statistics);

/* NULL if the side file is newer than the statistics, or lost. */
struct side_file_use *statistics_book(const struct statistics *statistics, uint64_t id);

/* The mark of the directories that use this side file. Those beyond the number of bits share the
 * last. */
uint64_t statistics_book_mark(const struct statistics *statistics,
                              const struct side_file_use *book);

/* The tests for work, which the count and the rewrite share. `book` is the extent's, or NULL. */
bool block_is_fresh(const struct extent *extent, uint32_t text_size);
bool block_is_misfit(const struct extent *extent, uint32_t text_size,
                     const struct side_file_use *book);

bool stored_file_is_recent(const struct work_filter *work_filter,
                           const struct stored_file *stored_file);
bool stored_file_has_dead_space(const struct work_filter *work_filter,
                                struct stored_file *stored_file);

/* Appends the statistics as a table for people, or as JSON. */
void statistics_write(const struct statistics *statistics, const char *path, bool json,
                      struct sink *out);

/* A number of bytes, as "12.3 MB". */
struct amount {
    char text[sizeof "18446744073709551615 B"];
};

struct amount amount_of(uint64_t bytes);

#endif
