/* Reads a bundle of a pack's members for a reader. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/searcher/source/source_reader.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"

/* Members no further apart are read in one call. */
#define GAP_MAX 4096

/* Whatever file has the name will do, since each payload is verified. */
static int open_pack(struct source_reader *reader, const struct scope_dir *dir,
                     const struct source *source)
{
    const char *name = (const char *)dir->snapshot->pack_names.data + source->pack_name;
    source_reader_select_dir(reader, dir);
    if (reader->pack_name == name)
        return 0;
    int fd = path_open_at_once(reader->store->root_fd, dir->path, name, O_NONBLOCK | O_NOCTTY);
    if (fd < 0 && (fd = source_reader_open_dir(reader, dir)) == 0)
        fd = storage_open(reader->backing_dir.fd, name, O_RDONLY, &(struct stat){0});
    if (fd < 0)
        return fd;
    if (reader->pack_name)
        close(reader->pack_fd);
    reader->pack_name = name;
    reader->pack_fd = fd;
    source_reader_advise(reader, fd);
    return 0;
}

static bool has_payload(const struct packed_text *member)
{
    return member && member->extent.kind != EXTENT_GRAMMAR && member->extent.length > 0;
}

/* Reads the first member's payload, and those of as many more as lie close behind it. */
static int read_run(struct source_reader *reader, const struct packed_text **members,
                    unsigned count)
{
    uint64_t start = members[0]->extent.offset, end = start + members[0]->extent.length;
    for (unsigned i = 1; i < count; i++) {
        if (!has_payload(members[i]))
            continue;
        if (members[i]->extent.offset - end > GAP_MAX)
            break;
        end = members[i]->extent.offset + members[i]->extent.length;
    }
    reader->bundle.payloads.size = 0;
    return storage_read_exactly(reader->pack_fd, start, end - start, &reader->bundle.payloads);
}

static int take_member(struct source_reader *reader, const struct packed_text *member,
                       struct bytes payload, struct text_ref *ref)
{
    struct loaded_bundle *bundle = &reader->bundle;
    const struct extent *extent = &member->extent;
    *ref = (struct text_ref){.size = member->size,
                             .book = extent->book,
                             .evidence = extent->evidence,
                             .offset = (uint32_t)extent->offset,
                             .kind = extent->kind};
    if (extent->kind == EXTENT_GRAMMAR || extent->kind == EXTENT_HOLE)
        return 0;
    if (member->size > BLOCK_TEXT_SIZE || checksum(payload) != extent->checksum)
        return -EBADMSG;
    struct block block;
    int error = extent_block(reader->store, extent, payload, 0, (uint32_t)member->size,
                             &bundle->inflated, &block);
    if (error < 0)
        return error;
    ref->kind = (uint8_t)block.kind;
    ref->offset = (uint32_t)bundle->own_streams.size;
    ref->length = (uint32_t)block.stream.size;
    sink_put(&bundle->own_streams, block.stream.data, block.stream.size);
    return sink_error(&bundle->own_streams);
}

/* Returns whether all that were wanted are sound. */
static bool take_members(struct source_reader *reader, const struct packed_text **members,
                         unsigned count)
{
    struct loaded_bundle *bundle = &reader->bundle;
    uint64_t run_start = 0, run_end = 0;
    bool sound = true;
    for (unsigned i = 0; i < count; i++) {
        if (!members[i])
            continue;
        const struct extent *extent = &members[i]->extent;
        struct bytes payload = {0};
        int error = 0;
        if (has_payload(members[i])) {
            if (extent->offset < run_start || extent->offset + extent->length > run_end) {
                error = read_run(reader, members + i, count - i);
                run_start = extent->offset;
                run_end = error < 0 ? 0 : run_start + bundle->payloads.size;
            }
            if (error == 0)
                payload =
                    bytes_of(bundle->payloads.data + (extent->offset - run_start), extent->length);
        }
        if (error < 0 || take_member(reader, members[i], payload, &bundle->own_refs[i]) < 0) {
            bundle->own_refs[i].kind = TEXT_LOAD_FAILED;
            sound = false;
        }
    }
    return sound;
}

static struct cache_key key_of(const struct source *source)
{
    return (struct cache_key){source->version, source->count};
}

/* Returns which members the cached copy, if any, has read. */
static uint32_t find_cached(struct source_reader *reader, const struct source *source)
{
    struct loaded_bundle *bundle = &reader->bundle;
    bundle->cached = cache_find(reader->cache, key_of(source));
    if (!bundle->cached)
        return 0;
    bundle->refs = (const struct text_ref *)bundle->cached->data;
    bundle->streams = (const uint8_t *)(bundle->refs + source->count);
    uint32_t read = 0;
    for (unsigned i = 0; i < source->count; i++)
        read |= (uint32_t)(bundle->refs[i].kind != TEXT_NOT_LOADED) << i;
    return read;
}

static void drop_cached(struct loaded_bundle *bundle)
{
    cached_release(bundle->cached);
    bundle->cached = NULL;
}

void source_reader_load_bundle(struct source_reader *reader, const struct scope_dir *dir,
                               struct source *source, uint32_t wanted)
{
    struct loaded_bundle *bundle = &reader->bundle;
    drop_cached(bundle);
    bundle->source = source;
    uint32_t read = find_cached(reader, source);
    if (!(wanted & ~read))
        return;
    drop_cached(bundle);
    const struct packed_text *members[BUNDLE_FILES_MAX] = {0};
    for (unsigned i = 0; i < source->count; i++) {
        bool needed = (wanted | read) >> i & 1;
        bundle->own_refs[i] =
            (struct text_ref){.kind = needed ? TEXT_LOAD_FAILED : TEXT_NOT_LOADED};
        members[i] = needed ? &dir->snapshot->texts[source->first + i] : NULL;
    }
    bundle->own_streams.size = 0;
    bool sound =
        open_pack(reader, dir, source) == 0 && take_members(reader, members, source->count);
    bundle->refs = bundle->own_refs;
    bundle->streams = bundle->own_streams.data;
    if (sound)
        cache_put(reader->cache, key_of(source),
                  bytes_of(bundle->refs, source->count * sizeof *bundle->refs),
                  sink_bytes(&bundle->own_streams));
}
