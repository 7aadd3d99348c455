#include "fs/searcher/source/source_reader.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/searcher/source/access.h"
#include "fs/store/disk/storage.h"
#include "fs/store/read/side_files.h"

/* The cache's index for what is known of a file as a whole. It comes just before block 0. */
#define INDEX_OF_FILE UINT64_MAX

void source_reader_select_dir(struct source_reader *reader, const struct scope_dir *dir)
{
    if (reader->open_dir == dir)
        return;
    if (reader->open_dir)
        backing_dir_close(&reader->backing_dir);
    if (reader->pack_name)
        close(reader->pack_fd);
    reader->open_dir = dir;
    reader->backing_dir = (struct backing_dir){reader->store, -1, NULL};
    reader->pack_name = NULL;
}

void source_reader_advise(const struct source_reader *reader, int fd)
{
    if (reader->no_read_ahead && fd >= 0)
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
}

int source_reader_open_dir(struct source_reader *reader, const struct scope_dir *dir)
{
    source_reader_select_dir(reader, dir);
    if (reader->backing_dir.fd >= 0)
        return 0;
    struct backing_dir opened;
    struct stat status;
    int error = backing_dir_open_as(reader->store, reader->caller, dir->path, &opened, &status);
    if (error == 0)
        reader->backing_dir.fd = opened.fd;
    return is_out_of_reach(error) ? -ENOENT : error;
}

int source_reader_may_read(struct source_reader *reader, const struct scope_dir *dir,
                           struct snapshot_entry *entry)
{
    if (!access_needs_file(reader->caller, entry))
        return access_by_name(reader->caller, entry, -1);
    int error = source_reader_open_dir(reader, dir);
    if (error < 0)
        return error == -ENOENT ? 0 : error;
    return access_by_name(reader->caller, entry, reader->backing_dir.fd);
}

/* Asking side_files takes a lock, which is too much for each small file. */
static int find_book(struct source_reader *reader, uint64_t id, const struct codebook **out)
{
    size_t at = 0;
    while (at < READER_BOOKS - 1 && reader->books[at] && reader->books[at]->id != id)
        at++;
    int error = 0;
    if (!reader->books[at] || reader->books[at]->id != id)
        error = side_files_codebook(reader->store, id, out);
    else
        *out = reader->books[at];
    reader->books[at] = error < 0 ? NULL : *out;
    return error;
}

static int block_of_ref(struct source_reader *reader, const struct text_ref *ref,
                        const uint8_t *streams, uint64_t index, struct block *block)
{
    *block = (struct block){.kind = ref->kind,
                            .text_size = block_text_size(reader->document.size, index)};
    if (ref->kind != BLOCK_HOLE)
        block->stream = bytes_of(streams + ref->offset, ref->length);
    return ref->kind == BLOCK_CODED ? find_book(reader, ref->book, &block->book) : 0;
}

/* The directory's packs need not be read for the very backing file that its snapshot saw. */
static bool open_as_listed(struct source_reader *reader, const char *stored)
{
    struct stat status;
    if (reader->entry->mark == 0)
        return false;
    int fd = storage_open(reader->backing_dir.fd, stored, O_RDONLY, &status);
    bool opened = fd >= 0 && entry_is_of(reader->entry, &status) &&
                  stored_file_adopt(&reader->backing_dir, stored, fd, &reader->stored_file) == 0;
    if (fd >= 0 && !opened)
        close(fd);
    return opened;
}

static int open_stored_file(struct source_reader *reader)
{
    struct stored_file *file = &reader->stored_file;
    struct name stored;
    int result = source_reader_open_dir(reader, reader->dir);
    if (result == 0)
        result = name_to_stored(reader->entry->name, &stored);
    if (result < 0)
        return result;
    if (!open_as_listed(reader, stored.text))
        result = stored_file_open(&reader->backing_dir, stored.text, file);
    if (result < 0)
        return trouble_of_opening(reader, stored.text, result);
    reader->stored_file_is_open = true;
    source_reader_advise(reader, file->fd);
    result = access_by_descriptor(reader->caller, &file->status, file->fd);
    return result == 0 ? -ENOENT : MIN(result, 0);
}

static struct cache_key key_of(const struct stored_file *stored_file)
{
    return (struct cache_key){source_version_of(stored_file), INDEX_OF_FILE};
}

/* Opens the backing file, if all so far has come from the cache. Returns -ESTALE if it is no
 * longer that version. */
static int ensure_open(struct source_reader *reader)
{
    if (reader->stored_file_is_open)
        return 0;
    int error = open_stored_file(reader);
    if (error < 0)
        return error;
    return key_of(&reader->stored_file).version == reader->key.version ? 0 : -ESTALE;
}

static int read_block(struct source_reader *reader, struct held_block *held, struct cache_key key)
{
    struct extent extent;
    int error = ensure_open(reader);
    held->alike = error < 0 ? error : stored_file_extent(&reader->stored_file, key.index, &extent);
    if (held->alike < 0)
        return (int)held->alike;
    held->payload.size = 0;
    if (extent.kind != EXTENT_HOLE) {
        held->alike = 1;
        if (extent.kind != EXTENT_GRAMMAR)
            error = stored_file_payload(&reader->stored_file, &extent, &held->payload);
    }
    if (error == 0)
        error = extent_block(reader->store, &extent, sink_bytes(&held->payload), key.index,
                             block_text_size(reader->document.size, key.index), &held->inflated,
                             &held->block);
    if (error < 0)
        return error;
    struct text_ref ref = {.size = (uint64_t)held->alike,
                           .book = extent.book,
                           .length = (uint32_t)held->block.stream.size,
                           .kind = (uint8_t)held->block.kind};
    cache_put(reader->cache, key, bytes_of(&ref, sizeof ref), held->block.stream);
    return 0;
}

static int load_block(struct source_reader *reader, struct held_block *held, uint64_t index)
{
    held->alike = 1;
    if (reader->file.kind == EXTENT_GRAMMAR) {
        struct extent text = {
            .kind = EXTENT_GRAMMAR, .offset = reader->file.offset, .book = reader->file.book};
        return extent_block(reader->store, &text, bytes_of(NULL, 0), index,
                            block_text_size(reader->document.size, index), &held->inflated,
                            &held->block);
    }
    struct cache_key key = {reader->key.version, index};
    held->cached = cache_find(reader->cache, key);
    if (!held->cached)
        return read_block(reader, held, key);
    const struct text_ref *ref = (const struct text_ref *)held->cached->data;
    held->alike = (int64_t)ref->size;
    return block_of_ref(reader, ref, (const uint8_t *)(ref + 1), index, &held->block);
}

static void release_block(struct held_block *held)
{
    cached_release(held->cached);
    held->cached = NULL;
    held->used = 0;
}

static int64_t fetch_block(struct document *document, uint64_t index, struct block *block)
{
    struct source_reader *reader = (struct source_reader *)document;
    struct held_block *held = reader->held, *end = held + COUNT_OF(reader->held), *oldest = held;
    reader->fetches++;
    for (; held < end && !(held->used && held->index == index); held++)
        oldest = held->used < oldest->used ? held : oldest;
    if (held == end) {
        held = oldest;
        release_block(held);
        int error = index < document_blocks(document) ? load_block(reader, held, index) : -EINVAL;
        if (error < 0)
            return error;
    }
    held->index = index;
    held->used = reader->fetches;
    *block = held->block;
    return held->alike;
}

static int64_t fetch_member(struct document *document, uint64_t index, struct block *block)
{
    struct source_reader *reader = (struct source_reader *)document;
    int error = block_of_ref(reader, &reader->file, reader->streams, index, block);
    return error < 0 ? error : 1;
}

static int set_document(struct source_reader *reader, const struct text_ref *file)
{
    reader->file = *file;
    reader->document = (struct document){
        .size = file->size,
        .evidence = file->evidence,
        .fetch = file->kind == TEXT_IN_BLOCKS || file->kind == EXTENT_GRAMMAR ? fetch_block
                                                                              : fetch_member};
    if (reader->heeds_choices)
        reader->document.evidence = choice_applied(
            choice_nearest(reader->entry->choice, reader->dir->choice), file->evidence);
    if (file->kind != EXTENT_GRAMMAR)
        return 0;
    const struct grammar *grammar;
    int error = side_files_grammar(reader->store, file->book, &grammar);
    if (error == 0 && grammar_text_size(grammar, file->offset) == file->size) {
        reader->document.grammar = grammar;
        reader->document.grammar_text = file->offset;
    }
    return error;
}

static void select_file(struct source_reader *reader, const struct scope_dir *dir,
                        const struct snapshot_entry *entry)
{
    if (reader->stored_file_is_open)
        stored_file_close(&reader->stored_file);
    for (size_t i = 0; reader->fetches > 0 && i < COUNT_OF(reader->held); i++)
        release_block(&reader->held[i]);
    reader->fetches = 0;
    reader->stored_file_is_open = reader->moved = false;
    reader->dir = dir;
    reader->entry = entry;
}

int source_reader_open_anew(struct source_reader *reader, const struct scope_dir *dir,
                            const struct snapshot_entry *entry)
{
    select_file(reader, dir, entry);
    int error = open_stored_file(reader);
    if (error < 0)
        return error;
    const struct slot *slot = &reader->stored_file.slot;
    reader->key = key_of(&reader->stored_file);
    reader->moved = true;
    return set_document(
        reader, &(struct text_ref){
                    .size = slot->size,
                    .book = slot->root.book,
                    .offset = (uint32_t)slot->root.offset,
                    .kind = slot->root.kind == EXTENT_GRAMMAR ? EXTENT_GRAMMAR : TEXT_IN_BLOCKS,
                    .evidence = slot->root.evidence,
                });
}

static int open_loose_file(struct source_reader *reader, struct source *source)
{
    reader->key = (struct cache_key){source->version, INDEX_OF_FILE};
    struct cached *known = reader->key.version ? cache_find(reader->cache, reader->key) : NULL;
    if (known) {
        int error = set_document(reader, (const struct text_ref *)known->data);
        cached_release(known);
        return error;
    }
    int error = source_reader_open_anew(reader, reader->dir, reader->entry);
    if (error < 0 || !entry_is_of(reader->entry, &reader->stored_file.status) ||
        snapshot_file_stamp(reader->dir->snapshot, &reader->stored_file) != source->stamp)
        return error;
    uint64_t version = 0;
    reader->moved =
        !atomic_compare_exchange_strong(&source->version, &version, reader->key.version) &&
        version != reader->key.version;
    cache_put(reader->cache, reader->key, bytes_of(&reader->file, sizeof reader->file),
              bytes_of(NULL, 0));
    return 0;
}

static int open_member(struct source_reader *reader, struct source *source, unsigned file)
{
    struct loaded_bundle *bundle = &reader->bundle;
    if (bundle->source != source || bundle->refs[file].kind == TEXT_NOT_LOADED)
        source_reader_load_bundle(reader, reader->dir, source, UINT32_C(1) << file);
    if (bundle->refs[file].kind == TEXT_LOAD_FAILED)
        return source_reader_open_anew(reader, reader->dir, reader->entry);
    reader->streams = bundle->streams;
    return set_document(reader, &bundle->refs[file]);
}

int source_reader_open(struct source_reader *reader, const struct scope_dir *dir,
                       struct source *source, unsigned file)
{
    assert(file < source->count);
    select_file(reader, dir, &dir->snapshot->entries[source_entry(dir->snapshot, source, file)]);
    if (source->error)
        return trouble_of_reading(reader, source->error);
    if (reader->entry->acl == ACL_OUTDATED)
        return source_reader_open_anew(reader, dir, reader->entry);
    int error =
        source->bundle ? open_member(reader, source, file) : open_loose_file(reader, source);
    if (error == 0 && !reader->moved)
        reader->document.memo = &dir->snapshot->memos[source->first + file];
    return error;
}

int source_reader_apply(struct source_reader *reader, int opened,
                        int (*use)(void *context, struct document *document), void *context)
{
    for (int tries = 0;; tries++) {
        int result = opened < 0 ? opened : use(context, &reader->document);
        /* What looks like damage in an old state may be a codebook that has since been removed. */
        bool suspect = (result == -EBADMSG || result == -ENOLINK) && tries == 0;
        if ((result != -ESTALE && !suspect) || tries == STALE_TRIES)
            return result < 0 && trouble_of_reading(reader, result) == -ENOENT ? 0 : result;
        if (reader->open_dir == reader->dir && reader->backing_dir.fd >= 0)
            backing_dir_load_packs(&reader->backing_dir,
                                   true); /* opening meets any failure again */
        opened = source_reader_open_anew(reader, reader->dir, reader->entry);
    }
}

struct source_reader *source_readers_new(struct store *store, struct cache *cache,
                                         const struct caller *caller)
{
    struct source_reader *readers = calloc(parallel_workers(), sizeof *readers);
    for (unsigned i = 0; readers && i < parallel_workers(); i++) {
        readers[i].store = store;
        readers[i].cache = cache;
        readers[i].caller = caller;
    }
    return readers;
}

void source_readers_free(struct source_reader *readers)
{
    for (unsigned i = 0; readers && i < parallel_workers(); i++) {
        struct source_reader *reader = &readers[i];
        select_file(reader, NULL, NULL);
        source_reader_select_dir(reader, NULL);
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
