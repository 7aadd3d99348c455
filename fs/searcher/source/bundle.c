/* Reads a bundle of a pack's members for a reader. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/searcher/source/reader.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"

/* Members no further apart are read in one call. */
#define GAP_MAX 4096

/* The directory need not be opened for the very pack that its snapshot saw. */
static void open_pack_at_once(struct reader *reader, const struct visit *visit)
{
    struct stat status;
    int fd =
        path_open_at_once(reader->store->root_fd, visit->path, PACK_NAME, O_NONBLOCK | O_NOCTTY);
    reader_advise(reader, fd);
    if (fd >= 0 && fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
        stamp_of(&status) == visit->snapshot->pack_stamp &&
        pack_read(fd, &status, &reader->backing_dir.pack) == 0)
        reader->pack_fd = fd;
    else if (fd >= 0)
        close(fd);
}

static int open_pack(struct reader *reader, const struct visit *visit)
{
    reader_turn_to_backing_dir(reader, visit);
    if (!reader->backing_dir.pack)
        open_pack_at_once(reader, visit);
    if (reader->pack_fd < 0) {
        int status = reader_enter(reader, visit);
        if (status == 0)
            status = backing_dir_open_pack(&reader->backing_dir);
        if (status < 0)
            return status;
        reader->pack_fd = status;
        reader_advise(reader, reader->pack_fd);
    }
    return stamp_of(&reader->backing_dir.pack->status) == visit->snapshot->pack_stamp ? 0 : -ESTALE;
}

int reader_find_members(struct reader *reader, const struct visit *visit,
                        const struct source *source, const struct member **members)
{
    int status = open_pack(reader, visit);
    const struct pack *pack = reader->backing_dir.pack;
    const struct member *next = NULL;
    for (unsigned i = 0; status == 0 && i < source->count; i++) {
        const char *name = visit->snapshot->entries[source_entry(visit->snapshot, source, i)].name;
        struct name stored;
        if (name_to_stored(name, &stored) < 0)
            members[i] = NULL;
        else if (next && next < pack->members + pack->count && strcmp(next->name, stored.text) == 0)
            members[i] = next;
        else
            members[i] = pack_find(pack, stored.text);
        next = members[i] ? members[i] + 1 : NULL;
    }
    return status;
}

static bool has_payload(const struct member *member)
{
    return member && member->extent.kind != EXTENT_GRAMMAR && member->extent.length > 0;
}

/* Reads the first member's payload, and those of as many more as lie close behind it. */
static int read_run(struct reader *reader, const struct member **members, unsigned count)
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

static int take_member(struct reader *reader, const struct member *member, struct bytes payload,
                       struct layout *layout)
{
    struct bundle *bundle = &reader->bundle;
    const struct extent *extent = &member->extent;
    *layout = (struct layout){member->size,
                              extent->book,
                              (uint32_t)extent->offset,
                              0,
                              extent->kind,
                              (uint8_t)member->encoding};
    if (extent->kind == EXTENT_GRAMMAR || extent->kind == EXTENT_HOLE)
        return 0;
    if (member->size > BLOCK_TEXT_SIZE || checksum(payload) != extent->checksum)
        return -EBADMSG;
    struct block block;
    int status = extent_block(reader->store, extent, payload, 0, (uint32_t)member->size,
                              &bundle->inflated, &block);
    if (status < 0)
        return status;
    layout->kind = (uint8_t)block.kind;
    layout->offset = (uint32_t)bundle->own_streams.size;
    layout->length = (uint32_t)block.stream.size;
    sink_put(&bundle->own_streams, block.stream.data, block.stream.size);
    return sink_status(&bundle->own_streams);
}

/* Returns whether all that were wanted are sound. */
static bool take_members(struct reader *reader, const struct member **members, unsigned count)
{
    struct bundle *bundle = &reader->bundle;
    uint64_t run_start = 0, run_end = 0;
    bool sound = true;
    for (unsigned i = 0; i < count; i++) {
        if (!members[i])
            continue;
        const struct extent *extent = &members[i]->extent;
        struct bytes payload = {0};
        int status = 0;
        if (has_payload(members[i])) {
            if (extent->offset < run_start || extent->offset + extent->length > run_end) {
                status = read_run(reader, members + i, count - i);
                run_start = extent->offset;
                run_end = status < 0 ? 0 : run_start + bundle->payloads.size;
            }
            if (status == 0)
                payload =
                    bytes_of(bundle->payloads.data + (extent->offset - run_start), extent->length);
        }
        if (status < 0 || take_member(reader, members[i], payload, &bundle->own_layouts[i]) < 0) {
            bundle->own_layouts[i].kind = LAYOUT_ELSEWHERE;
            sound = false;
        }
    }
    return sound;
}

/* Returns which members the cached copy, if any, has read. */
static uint32_t find_cached(struct reader *reader, const struct visit *visit,
                            const struct source *source)
{
    struct bundle *bundle = &reader->bundle;
    struct cache_key key = {visit->inode, source->version, source->count};
    bundle->cached = key.version ? cache_find(reader->cache, key) : NULL;
    if (!bundle->cached)
        return 0;
    bundle->layouts = (const struct layout *)bundle->cached->data;
    bundle->streams = (const uint8_t *)(bundle->layouts + source->count);
    uint32_t read = 0;
    for (unsigned i = 0; i < source->count; i++)
        read |= (uint32_t)(bundle->layouts[i].kind != LAYOUT_UNREAD) << i;
    return read;
}

static void drop_cached(struct bundle *bundle)
{
    cached_release(bundle->cached);
    bundle->cached = NULL;
}

void reader_load_bundle(struct reader *reader, const struct visit *visit, struct source *source,
                        uint32_t wanted)
{
    struct bundle *bundle = &reader->bundle;
    drop_cached(bundle);
    bundle->source = source;
    uint32_t read = find_cached(reader, visit, source);
    if (!(wanted & ~read))
        return;
    drop_cached(bundle);
    const struct member *members[BUNDLE_FILES_MAX] = {0};
    bool sound = reader_find_members(reader, visit, source, members) == 0;
    if (sound && !source->version) {
        source->version = stamp_mix(source->stamp, reader->backing_dir.pack->id);
        read = find_cached(reader, visit, source);
        if (!(wanted & ~read))
            return;
        drop_cached(bundle);
    }
    for (unsigned i = 0; i < source->count; i++) {
        bool needed = (wanted | read) >> i & 1;
        bundle->own_layouts[i] = (struct layout){.kind = needed ? LAYOUT_ELSEWHERE : LAYOUT_UNREAD};
        members[i] = needed ? members[i] : NULL;
    }
    bundle->own_streams.size = 0;
    sound = sound && take_members(reader, members, source->count);
    bundle->layouts = bundle->own_layouts;
    bundle->streams = bundle->own_streams.data;
    if (sound)
        cache_put(reader->cache, (struct cache_key){visit->inode, source->version, source->count},
                  bytes_of(bundle->layouts, source->count * sizeof *bundle->layouts),
                  sink_bytes(&bundle->own_streams));
}
