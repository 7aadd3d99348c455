/* Presents a scope's files as documents, from the cache where it can, and from the store through
 * buffers that it reuses where it cannot. For one thread, between side_files_enter and
 * side_files_leave. */
#ifndef FS_SEARCHER_SOURCE_READER_H
#define FS_SEARCHER_SOURCE_READER_H

#include "fs/searcher/source/cache.h"
#include "fs/searcher/source/scope.h"
#include "fs/store/read/stored_file.h"
#include "search/document.h"

#define READER_BOOKS 16

/* Besides the kinds of block and EXTENT_GRAMMAR. */
enum {
    LAYOUT_STREAM = EXTENT_BRANCH + 1, /* a file whose blocks are pieces of their own */
    LAYOUT_UNREAD,                     /* a member that nobody has wanted yet */
    LAYOUT_ELSEWHERE,                  /* a member to be opened by name, which finds out why */
};

/* A file or a block as it is cached: verified, inflated, and with no pointer. */
struct layout {
    uint64_t size; /* of the file; for a block, how many from this one on are alike */
    uint64_t book;
    uint32_t offset; /* of the stream, in the bytes that follow the pieces; or a grammar's text */
    uint32_t length;
    uint8_t kind;
    uint8_t encoding;
};

struct held_block {
    uint64_t index, used; /* `used` is 0 for none */
    int64_t alike;
    struct block block;
    struct cached *cached;
    struct sink payload, inflated;
};

struct bundle {
    const struct source *source; /* NULL for none */
    struct cached *cached;
    const struct layout *layouts;
    const uint8_t *streams;
    struct layout own_layouts[BUNDLE_FILES_MAX];
    struct sink own_streams, payloads, inflated;
};

struct reader {
    struct document document; /* the open file */
    bool moved;               /* which is not the one that its source stands for */

    struct store *store;
    struct cache *cache;
    const struct caller *caller;
    bool sparing; /* little of each file will be read, so the kernel should not read ahead */
    const struct codebook *books[READER_BOOKS];

    const struct visit *backing_dir_visit; /* whose folder this is */
    struct backing_dir backing_dir;
    int pack_fd; /* that folder's, or -1 until needed */
    struct bundle bundle;

    const struct visit *visit;
    const struct entry *entry;
    struct layout file;
    const uint8_t *streams; /* that a member's offset counts from */
    struct cache_key key;
    bool stored_file_is_open;
    struct stored_file stored_file;
    struct held_block held[DOCUMENT_BLOCKS_HELD + 1];
    uint64_t fetches;
};

/* Makes one reader for each worker of a parallel loop. `cache` may be NULL. */
struct reader *readers_new(struct store *store, struct cache *cache, const struct caller *caller);
void readers_free(struct reader *readers);

/* Tells the kernel how a file that the reader has opened will be read. */
void reader_advise(const struct reader *reader, int fd);

/* Makes reader->folder the visit's, and opens nothing. `visit` may be NULL. */
void reader_turn_to_backing_dir(struct reader *reader, const struct visit *visit);

/* The same, with the directory open. */
int reader_enter(struct reader *reader, const struct visit *visit);

/* Returns 1 if the caller may read the file, 0 if not, or an error. */
int reader_may_read(struct reader *reader, const struct visit *visit, struct entry *entry);

/* Gives the member, or NULL, for each file of a bundle. -ESTALE says that the pack was replaced. */
int reader_find_members(struct reader *reader, const struct visit *visit,
                        const struct source *source, const struct member **members);

/* Loads the members of a bundle whose bits are set. Any that it cannot load become
 * LAYOUT_ELSEWHERE. */
void reader_load_bundle(struct reader *reader, const struct visit *visit, struct source *source,
                        uint32_t wanted);

/* Makes one of a source's files the document. Returns -ENOENT if it is gone, or no longer one that
 * the caller may read. Here and in fetching, -ESTALE asks for reader_open_anew. */
int reader_open(struct reader *reader, const struct visit *visit, struct source *source,
                unsigned file);

/* Opens whatever has the entry's name now. */
int reader_open_anew(struct reader *reader, const struct visit *visit, const struct entry *entry);

/* Takes what opening a file returned, and returns what `use` does with the document, starting again
 * while the file changes under it. Returns 0 for a file that is gone. */
int reader_apply(struct reader *reader, int opened,
                 int (*use)(void *context, struct document *document), void *context);

#endif
