/* Opens a scope's files as documents that a query can search, from the cache where it can, and
 * otherwise from the store through buffers that it reuses. A reader has one file open at a time:
 *
 *     int opened = source_reader_open(reader, dir, source, file);
 *     int result = source_reader_apply(reader, opened, use, context);
 *
 * `use` gets the document, and is called again if the file changes under it. Nothing needs
 * closing. Ask source_reader_may_read first, and for several files of a bundle call
 * source_reader_load_bundle first, which reads them together.
 *
 * A reader is for one thread, between side_files_enter and side_files_leave. */
#ifndef FS_SEARCHER_SOURCE_SOURCE_READER_H
#define FS_SEARCHER_SOURCE_SOURCE_READER_H

#include "fs/searcher/source/cache.h"
#include "fs/searcher/source/scope.h"
#include "fs/store/read/stored_file.h"
#include "search/document.h"

#define READER_BOOKS 16

/* The kinds of text_ref, besides the kinds of block and EXTENT_GRAMMAR. */
enum {
    TEXT_IN_BLOCKS = EXTENT_BRANCH + 1, /* a loose file, whose blocks are cached one by one */
    TEXT_NOT_LOADED,                    /* a member of a bundle that no search has wanted yet */
    TEXT_LOAD_FAILED, /* one that failed to load; opening it by name gives its text or the error */
};

/* Says where the text of a file or a block is, and how it is coded. It has no pointers, so it can
 * be cached: an item is one or more of these, and then their streams, verified and inflated. */
struct text_ref {
    uint64_t size; /* of a file; for a block, the length of the run of holes that it starts, or 1 */
    uint64_t book;
    uint64_t evidence; /* of a file's encoding */
    uint32_t offset; /* of the stream among the item's streams; or the number of a grammar's text */
    uint32_t length;
    uint8_t kind;
};

/* A block of the open file that the query may still be looking at. */
struct held_block {
    uint64_t index, used; /* `used` is when it was last fetched, or 0 if this is free */
    int64_t alike;        /* as document.fetch returns */
    struct block block;
    struct cached *cached;
    struct sink payload, inflated;
};

/* The bundle that was loaded last. It points into `cached` if there is one, and otherwise into
 * its own buffers. */
struct loaded_bundle {
    const struct source *source; /* NULL for none */
    struct cached *cached;
    const struct text_ref *refs;
    const uint8_t *streams;
    struct text_ref own_refs[BUNDLE_FILES_MAX];
    struct sink own_streams, payloads, inflated;
};

struct source_reader {
    struct document document; /* the open file */
    bool moved; /* it is not the file that the snapshot saw, so the summary does not apply */

    struct store *store;
    struct cache *cache;
    const struct caller *caller;
    bool heeds_choices; /* of encodings; a summary must not, as it outlasts them */
    bool no_read_ahead; /* little of each file will be read, so the kernel should not read ahead */
    const struct codebook *books[READER_BOOKS];

    const struct scope_dir *open_dir; /* the one that backing_dir is for */
    struct backing_dir backing_dir;
    const char *pack_name; /* of the one of its packs that is open, or NULL */
    int pack_fd;
    struct loaded_bundle bundle;

    const struct scope_dir *dir;
    const struct snapshot_entry *entry;
    struct text_ref file;
    const uint8_t *streams; /* that a member's offset counts from */
    struct cache_key key;
    bool stored_file_is_open;
    struct stored_file stored_file;
    struct held_block held[DOCUMENT_BLOCKS_HELD + 1];
    uint64_t fetches;
};

/* Makes one reader for each worker of a parallel loop. `cache` may be NULL. */
struct source_reader *source_readers_new(struct store *store, struct cache *cache,
                                         const struct caller *caller);
void source_readers_free(struct source_reader *readers);

/* Tells the kernel how a file that the reader has opened will be read. */
void source_reader_advise(const struct source_reader *reader, int fd);

/* Points reader->backing_dir at another directory, and opens nothing yet. `dir` may be NULL. */
void source_reader_select_dir(struct source_reader *reader, const struct scope_dir *dir);

/* The same, with the directory open. */
int source_reader_open_dir(struct source_reader *reader, const struct scope_dir *dir);

/* Returns 1 if the caller may read the file, 0 if not, or an error. */
int source_reader_may_read(struct source_reader *reader, const struct scope_dir *dir,
                           struct snapshot_entry *entry);

/* Loads the members of a bundle whose bits are set. Any that it cannot load become
 * TEXT_LOAD_FAILED. */
void source_reader_load_bundle(struct source_reader *reader, const struct scope_dir *dir,
                               struct source *source, uint32_t wanted);

/* Makes one of a source's files the document. Returns -ENOENT if it is gone, or no longer one that
 * the caller may read. Here and in fetching, -ESTALE asks for source_reader_open_anew. */
int source_reader_open(struct source_reader *reader, const struct scope_dir *dir,
                       struct source *source, unsigned file);

/* Opens whatever has the entry's name now. */
int source_reader_open_anew(struct source_reader *reader, const struct scope_dir *dir,
                            const struct snapshot_entry *entry);

/* Takes what opening a file returned, and returns what `use` does with the document, starting again
 * while the file changes under it. Returns 0 for a file that is gone. */
int source_reader_apply(struct source_reader *reader, int opened,
                        int (*use)(void *context, struct document *document), void *context);

/* These return the error to tell of the reader's file, or -ENOENT if there is none: it has gone, is
 * closed to the caller, or is a sync tool's own. A file that is not to be found may be in a pack
 * that cannot be read, and then has that pack's error. */
int trouble_of_opening(struct source_reader *reader, const char *stored, int error);
int trouble_of_reading(const struct source_reader *reader, int error);

#endif
