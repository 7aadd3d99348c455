/* Counts what a store holds, where its bytes went, and what optimizing has left to do. Changes
 * nothing, and reads tables but no blocks.
 *
 * statistics_gather walks the store once. `densefs stat` prints the totals, with
 * statistics_write. The optimizer decides from `books` which side files to replace, and visits
 * only the directories of `tree` whose marks show work, as work_filter.h defines it. */
#ifndef FS_BULK_OPTIMIZE_STATISTICS_H
#define FS_BULK_OPTIMIZE_STATISTICS_H

#include "codec/codebook.h"
#include "fs/bulk/optimize/work_filter.h"

/* A directory's marks. The bits below these say which side files it uses: see statistics_book_mark.
 */
#define MARK_BOOKLESS (UINT64_C(1) << 54)     /* a block is neither a hole nor on a side file */
#define MARK_FRESH (UINT64_C(1) << 55)        /* a block is fresh */
#define MARK_MISFIT (UINT64_C(1) << 56)       /* a block is a misfit */
#define MARK_OLD_EVIDENCE (UINT64_C(1) << 57) /* a block has format 1's */
#define MARK_DEAD_SPACE (UINT64_C(1) << 58)   /* a loose file has dead space to drop */
#define MARK_GATHER (UINT64_C(1) << 59)       /* packs are worth making or replacing */
#define MARK_EDITED (UINT64_C(1) << 60)       /* it was changed through this process */
#define MARK_RECENT (UINT64_C(1) << 61)       /* a file was passed over as recent */
#define MARK_FORMAT1 (UINT64_C(1) << 62)      /* it has a pack of format 1 */
#define MARK_COPIES (UINT64_C(1) << 63)       /* it has stored files that are another program's */

/* Some bytes of text, and the bytes that they are stored in. */
struct text_usage {
    uint64_t text;
    uint64_t payload;
};

/* A side file, and how much text depends on it. One that is kept over stays BOOK_UNSEEN. */
struct side_file_use {
    uint64_t id;
    uint64_t size; /* with the spare */
    enum { BOOK_UNSEEN, BOOK_CODEBOOK, BOOK_GRAMMAR, BOOK_DAMAGED } type;
    enum method method;
    struct codebook_traits traits; /* of a grammar, only the population */
    uint32_t tokens;
    struct text_usage usage;
    bool referenced;     /* by any file, or any member of a pack, if only by one that is dead */
    bool missing;        /* it is BOOK_DAMAGED only because it has not quite arrived */
    time_t unused_since; /* see side_files.h */
};

/* Nothing needs it here, and it is kept only for other copies of the store. */
static inline bool side_file_is_kept_over(const struct side_file_use *book)
{
    return book->unused_since != 0 && !book->referenced;
}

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
    uint64_t kept_over;              /* the sizes of such side files */
    bool missing;                    /* a pack is, or a side file that a file needs */
    int format;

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

/* A misfit is an optimized block that has no codebook, or one that suits it badly. `book` is the
 * extent's, or NULL. */
bool block_is_misfit(const struct extent *extent, uint32_t text_size,
                     const struct side_file_use *book);

/* Appends the statistics as a table for people, or as JSON. */
void statistics_write(const struct statistics *statistics, const char *path, bool json,
                      struct sink *out);

/* A number of bytes, as "12.3 MB". */
struct amount {
    char text[sizeof "18446744073709551615 B"];
};

struct amount amount_of(uint64_t bytes);

#endif
