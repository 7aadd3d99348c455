/* Reads a bundle of a pack's members for a reader. */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/searcher/source/source_reader.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"

/* Members no further apart are read in one call. */
#define GAP_MAX 4096

/* The directory need not be opened for the very pack that its snapshot saw. */
static void open_pack_at_once(struct source_reader *reader, const struct scope_dir *dir)
{
    struct stat status;
    int fd = path_open_at_once(reader->store->root_fd, dir->path, PACK_NAME, O_NONBLOCK | O_NOCTTY);
    source_reader_advise(reader, fd);
    if (fd >= 0 && fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
        stamp_of(&status) == dir->snapshot->pack_stamp &&
        pack_read(fd, &status, &reader->backing_dir.pack) == 0)
        reader->pack_fd = fd;
    else if (fd >= 0)
        close(fd);
}

static int open_pack(struct source_reader *reader, const struct scope_dir *dir)
{
    source_reader_select_dir(reader, dir);
    if (!reader->backing_dir.pack)
        open_pack_at_once(reader, dir);
    if (reader->pack_fd < 0) {
        int error = source_reader_open_dir(reader, dir);
        if (error == 0)
            error = backing_dir_open_pack(&reader->backing_dir);
        if (error < 0)
            return error;
        reader->pack_fd = error;
        source_reader_advise(reader, reader->pack_fd);
    }
    return stamp_of(&reader->backing_dir.pack->status) == dir->snapshot->pack_stamp ? 0 : -ESTALE;
}

int source_reader_find_members(struct source_reader *reader, const struct scope_dir *dir,
                               const struct source *source, const struct member **members)
{
    assert(source->bundle && source->count <= BUNDLE_FILES_MAX);
    int error = open_pack(reader, dir);
    const struct pack *pack = reader->backing_dir.pack;
    const struct member *next = NULL;
    for (unsigned i = 0; error == 0 && i < source->count; i++) {
        const char *name = dir->snapshot->entries[source_entry(dir->snapshot, source, i)].name;
        struct name stored;
        if (name_to_stored(name, &stored) < 0)
            members[i] = NULL;
        else if (next && next < pack->members + pack->count && strcmp(next->name, stored.text) == 0)
            members[i] = next;
        else
            members[i] = pack_find(pack, stored.text);
        next = members[i] ? members[i] + 1 : NULL;
    }
    return error;
}

static bool has_payload(const struct member *member)
{
    return member && member->extent.kind != EXTENT_GRAMMAR && member->extent.length > 0;
}

/* Reads the first member's payload, and those of as many more as lie close behind it. */
static int read_run(struct source_reader *reader, const struct member **members, unsigned count)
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

static int take_member(struct source_reader *reader, const struct member *member,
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
static bool take_members(struct source_reader *reader, const struct member **members,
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

/* Returns which members the cached copy, if any, has read. */
static uint32_t find_cached(struct source_reader *reader, const struct scope_dir *dir,
                            const struct source *source)
{
    struct loaded_bundle *bundle = &reader->bundle;
    struct cache_key key = {dir->inode, source->version, source->count};
    bundle->cached = key.version ? cache_find(reader->cache, key) : NULL;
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
    uint32_t read = find_cached(reader, dir, source);
    if (!(wanted & ~read))
        return;
    drop_cached(bundle);
    const struct member *members[BUNDLE_FILES_MAX] = {0};
    bool sound = source_reader_find_members(reader, dir, source, members) == 0;
    if (sound && !source->version) {
        source->version = stamp_mix(source->stamp, reader->backing_dir.pack->id);
        read = find_cached(reader, dir, source);
        if (!(wanted & ~read))
            return;
        drop_cached(bundle);
    }
    for (unsigned i = 0; i < source->count; i++) {
        bool needed = (wanted | read) >> i & 1;
        bundle->own_refs[i] =
            (struct text_ref){.kind = needed ? TEXT_LOAD_FAILED : TEXT_NOT_LOADED};
        members[i] = needed ? members[i] : NULL;
    }
    bundle->own_streams.size = 0;
    sound = sound && take_members(reader, members, source->count);
    bundle->refs = bundle->own_refs;
    bundle->streams = bundle->own_streams.data;
    if (sound)
        cache_put(reader->cache, (struct cache_key){dir->inode, source->version, source->count},
                  bytes_of(bundle->refs, source->count * sizeof *bundle->refs),
                  sink_bytes(&bundle->own_streams));
}
