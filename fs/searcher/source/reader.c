#include "fs/searcher/source/reader.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/searcher/source/access.h"
#include "fs/store/read/side_files.h"

/* The cache's index for what is known of a file as a whole. It comes just before block 0. */
#define INDEX_OF_FILE UINT64_MAX

void reader_turn_to_backing_dir(struct reader *reader, const struct visit *visit)
{
    if (reader->backing_dir_visit == visit)
        return;
    if (reader->backing_dir_visit)
        backing_dir_close(&reader->backing_dir);
    if (reader->pack_fd >= 0)
        close(reader->pack_fd);
    reader->backing_dir_visit = visit;
    reader->backing_dir = (struct backing_dir){reader->store, -1, NULL};
    reader->pack_fd = -1;
}

void reader_advise(const struct reader *reader, int fd)
{
    if (reader->sparing && fd >= 0)
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
}

int reader_enter(struct reader *reader, const struct visit *visit)
{
    reader_turn_to_backing_dir(reader, visit);
    if (reader->backing_dir.fd >= 0)
        return 0;
    struct backing_dir opened;
    struct stat status;
    int result = backing_dir_open_as(reader->store, reader->caller, visit->path, &opened, &status);
    if (result == 0)
        reader->backing_dir.fd = opened.fd;
    return is_out_of_reach(result) ? -ENOENT : result;
}

int reader_may_read(struct reader *reader, const struct visit *visit, struct entry *entry)
{
    if (!access_needs_file(reader->caller, entry))
        return access_by_name(reader->caller, entry, -1);
    int status = reader_enter(reader, visit);
    if (status < 0)
        return status == -ENOENT ? 0 : status;
    return access_by_name(reader->caller, entry, reader->backing_dir.fd);
}

/* Asking the shelf takes a lock, which is too much for each small file. */
static int find_book(struct reader *reader, uint64_t id, const struct codebook **out)
{
    size_t at = 0;
    while (at < READER_BOOKS - 1 && reader->books[at] && reader->books[at]->id != id)
        at++;
    int status = 0;
    if (!reader->books[at] || reader->books[at]->id != id)
        status = side_files_codebook(reader->store, id, out);
    else
        *out = reader->books[at];
    reader->books[at] = status < 0 ? NULL : *out;
    return status;
}

static int layout_block(struct reader *reader, const struct layout *layout, const uint8_t *streams,
                        uint64_t index, struct block *block)
{
    *block = (struct block){.kind = layout->kind,
                            .text_size = block_text_size(reader->document.size, index)};
    if (layout->kind != BLOCK_HOLE)
        block->stream = bytes_of(streams + layout->offset, layout->length);
    return layout->kind == BLOCK_CODED ? find_book(reader, layout->book, &block->book) : 0;
}

static bool is_as_listed(const struct entry *entry, const struct stat *status)
{
    return entry->inode == status->st_ino && entry->mode == (uint16_t)status->st_mode &&
           entry->uid == status->st_uid && entry->gid == status->st_gid;
}

static int open_stored_file(struct reader *reader)
{
    struct name stored;
    struct stat status;
    int result = reader_enter(reader, reader->visit);
    if (result == 0)
        result = name_to_stored(reader->entry->name, &stored);
    if (result < 0)
        return result;
    if (reader->pack_fd >= 0) /* opening a stub may bring the folder's pack up to date */
        close(reader->pack_fd);
    reader->pack_fd = -1;
    result = stored_file_open(&reader->backing_dir, stored.text, &reader->stored_file);
    if (result < 0) {
        bool gone = fstatat(reader->backing_dir.fd, stored.text, &status, AT_SYMLINK_NOFOLLOW) < 0
                        ? errno == ENOENT
                        : !S_ISREG(status.st_mode);
        return gone || is_out_of_reach(result) ? -ENOENT : result;
    }
    reader->stored_file_is_open = true;
    reader_advise(reader, reader->stored_file.fd);
    if (is_as_listed(reader->entry, &reader->stored_file.status))
        return 0;
    reader->moved = true;
    result =
        access_by_descriptor(reader->caller, &reader->stored_file.status, reader->stored_file.fd);
    return result == 0 ? -ENOENT : MIN(result, 0);
}

static struct cache_key key_of(const struct stored_file *stored_file)
{
    return (struct cache_key){stored_file->status.st_ino, stored_file_version(stored_file) | 1,
                              INDEX_OF_FILE};
}

/* Opens the stream of a file that has come from the cache so far. */
static int catch_up(struct reader *reader)
{
    if (reader->stored_file_is_open)
        return 0;
    int status = open_stored_file(reader);
    if (status < 0)
        return status;
    struct cache_key key = key_of(&reader->stored_file);
    return key.inode == reader->key.inode && key.version == reader->key.version ? 0 : -ESTALE;
}

static int read_block(struct reader *reader, struct held_block *held, struct cache_key key)
{
    struct extent extent;
    int status = catch_up(reader);
    held->alike =
        status < 0 ? status : stored_file_extent(&reader->stored_file, key.index, &extent);
    if (held->alike < 0)
        return (int)held->alike;
    held->payload.size = 0;
    if (extent.kind != EXTENT_HOLE) {
        held->alike = 1;
        if (extent.kind != EXTENT_GRAMMAR)
            status = stored_file_payload(&reader->stored_file, &extent, &held->payload);
    }
    if (status == 0)
        status = extent_block(reader->store, &extent, sink_bytes(&held->payload), key.index,
                              block_text_size(reader->document.size, key.index), &held->inflated,
                              &held->block);
    if (status < 0)
        return status;
    struct layout layout = {.size = (uint64_t)held->alike,
                            .book = extent.book,
                            .length = (uint32_t)held->block.stream.size,
                            .kind = (uint8_t)held->block.kind};
    cache_put(reader->cache, key, bytes_of(&layout, sizeof layout), held->block.stream);
    return 0;
}

static int load_block(struct reader *reader, struct held_block *held, uint64_t index)
{
    held->alike = 1;
    if (reader->file.kind == EXTENT_GRAMMAR) {
        struct extent text = {
            .kind = EXTENT_GRAMMAR, .offset = reader->file.offset, .book = reader->file.book};
        return extent_block(reader->store, &text, bytes_of(NULL, 0), index,
                            block_text_size(reader->document.size, index), &held->inflated,
                            &held->block);
    }
    struct cache_key key = {reader->key.inode, reader->key.version, index};
    held->cached = cache_find(reader->cache, key);
    if (!held->cached)
        return read_block(reader, held, key);
    const struct layout *layout = (const struct layout *)held->cached->data;
    held->alike = (int64_t)layout->size;
    return layout_block(reader, layout, (const uint8_t *)(layout + 1), index, &held->block);
}

static void let_go(struct held_block *held)
{
    cached_release(held->cached);
    held->cached = NULL;
    held->used = 0;
}

static int64_t fetch_block(struct document *document, uint64_t index, struct block *block)
{
    struct reader *reader = (struct reader *)document;
    struct held_block *held = reader->held, *end = held + COUNT_OF(reader->held), *oldest = held;
    reader->fetches++;
    for (; held < end && !(held->used && held->index == index); held++)
        oldest = held->used < oldest->used ? held : oldest;
    if (held == end) {
        held = oldest;
        let_go(held);
        int status = index < document_blocks(document) ? load_block(reader, held, index) : -EINVAL;
        if (status < 0)
            return status;
    }
    held->index = index;
    held->used = reader->fetches;
    *block = held->block;
    return held->alike;
}

static int64_t fetch_member(struct document *document, uint64_t index, struct block *block)
{
    struct reader *reader = (struct reader *)document;
    int status = layout_block(reader, &reader->file, reader->streams, index, block);
    return status < 0 ? status : 1;
}

static int present(struct reader *reader, const struct layout *file)
{
    reader->file = *file;
    reader->document = (struct document){
        .size = file->size,
        .encoding = file->encoding,
        .fetch = file->kind == LAYOUT_STREAM || file->kind == EXTENT_GRAMMAR ? fetch_block
                                                                             : fetch_member};
    if (file->kind != EXTENT_GRAMMAR)
        return 0;
    const struct grammar *grammar;
    int status = side_files_grammar(reader->store, file->book, &grammar);
    if (status == 0 && grammar_text_size(grammar, file->offset) == file->size) {
        reader->document.grammar = grammar;
        reader->document.grammar_text = file->offset;
    }
    return status;
}

static void turn_to(struct reader *reader, const struct visit *visit, const struct entry *entry)
{
    if (reader->stored_file_is_open)
        stored_file_close(&reader->stored_file);
    for (size_t i = 0; reader->fetches > 0 && i < COUNT_OF(reader->held); i++)
        let_go(&reader->held[i]);
    reader->fetches = 0;
    reader->stored_file_is_open = reader->moved = false;
    reader->visit = visit;
    reader->entry = entry;
}

int reader_open_anew(struct reader *reader, const struct visit *visit, const struct entry *entry)
{
    turn_to(reader, visit, entry);
    int status = open_stored_file(reader);
    if (status < 0)
        return status;
    const struct slot *slot = &reader->stored_file.slot;
    reader->key = key_of(&reader->stored_file);
    return present(reader,
                   &(struct layout){
                       .size = slot->size,
                       .book = slot->root.book,
                       .offset = (uint32_t)slot->root.offset,
                       .kind = slot->root.kind == EXTENT_GRAMMAR ? EXTENT_GRAMMAR : LAYOUT_STREAM,
                       .encoding = (uint8_t)reader->stored_file.encoding,
                   });
}

static int open_source(struct reader *reader, struct source *source)
{
    reader->key = (struct cache_key){reader->entry->inode, source->version, INDEX_OF_FILE};
    struct cached *known = reader->key.version ? cache_find(reader->cache, reader->key) : NULL;
    if (known) {
        int status = present(reader, (const struct layout *)known->data);
        cached_release(known);
        return status;
    }
    int status = reader_open_anew(reader, reader->visit, reader->entry);
    if (status < 0 || reader->moved)
        return status;
    if (snapshot_file_stamp(reader->visit->snapshot, &reader->stored_file.status) != source->stamp)
        source->drifted = true;
    uint64_t version = 0;
    if (!atomic_compare_exchange_strong(&source->version, &version, reader->key.version))
        reader->moved = version != reader->key.version;
    cache_put(reader->cache, reader->key, bytes_of(&reader->file, sizeof reader->file),
              bytes_of(NULL, 0));
    return 0;
}

int reader_open(struct reader *reader, const struct visit *visit, struct source *source,
                unsigned file)
{
    turn_to(reader, visit, &visit->snapshot->entries[source_entry(visit->snapshot, source, file)]);
    if (!source->bundle)
        return open_source(reader, source);
    struct bundle *bundle = &reader->bundle;
    if (bundle->source != source || bundle->layouts[file].kind == LAYOUT_UNREAD)
        reader_load_bundle(reader, visit, source, UINT32_C(1) << file);
    if (bundle->layouts[file].kind == LAYOUT_ELSEWHERE) {
        int status = reader_open_anew(reader, visit, reader->entry);
        reader->moved = true;
        return status;
    }
    reader->streams = bundle->streams;
    return present(reader, &bundle->layouts[file]);
}

int reader_apply(struct reader *reader, int opened,
                 int (*use)(void *context, struct document *document), void *context)
{
    for (int tries = 0;; tries++) {
        int result = opened < 0 ? opened : use(context, &reader->document);
        /* What looks like damage in an old state may be a codebook that has since been removed. */
        bool suspect = result == -EBADMSG && tries == 0;
        if ((result != -ESTALE && !suspect) || tries == STALE_TRIES)
            return result == -ENOENT ? 0 : result;
        opened = reader_open_anew(reader, reader->visit, reader->entry);
    }
}

struct reader *readers_new(struct store *store, struct cache *cache, const struct caller *caller)
{
    struct reader *readers = calloc(parallel_workers(), sizeof *readers);
    for (unsigned i = 0; readers && i < parallel_workers(); i++) {
        readers[i].store = store;
        readers[i].cache = cache;
        readers[i].caller = caller;
        readers[i].pack_fd = -1;
    }
    return readers;
}

void readers_free(struct reader *readers)
{
    for (unsigned i = 0; readers && i < parallel_workers(); i++) {
        struct reader *reader = &readers[i];
        turn_to(reader, NULL, NULL);
        reader_turn_to_backing_dir(reader, NULL);
        for (size_t k = 0; k < COUNT_OF(reader->held); k++) {
            sink_free(&reader->held[k].payload);
            sink_free(&reader->held[k].inflated);
        }
        cached_release(reader->bundle.cached);
        sink_free(&reader->bundle.own_streams);
        sink_free(&reader->bundle.payloads);
        sink_free(&reader->bundle.inflated);
    }
    free(readers);
}
