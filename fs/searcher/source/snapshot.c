#include "fs/searcher/source/snapshot.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/store/read/stored_file.h"

/* A bundle ends at about one name in this many, chosen by hash, so that adding or removing a file
 * changes only its own bundle. */
#define BUNDLE_END_ODDS 32
/* Of a stream. Smaller parts keep more cores busy, and each costs an open when it is not cached. */
#define PART_SIZE (256 << 10)
#define STATS_A_STEP 256

/* An entry while it is being read. */
struct sighting {
    struct entry entry;
    uint64_t stamp;
    off_t size;
};

struct reading {
    struct snapshot *snapshot;
    int fd;
    dev_t device;
    struct listing listing;
    struct sighting *sightings; /* a mode of 0 for what a search passes over */
};

uint64_t stamp_mix(uint64_t a, uint64_t b)
{
    uint8_t both[16];
    for (unsigned i = 0; i < 8; i++) {
        both[i] = (uint8_t)(a >> 8 * i);
        both[8 + i] = (uint8_t)(b >> 8 * i);
    }
    return checksum(bytes_of(both, sizeof both)) | 1;
}

uint64_t stamp_of(const struct stat *status)
{
    return stamp_mix(stamp_mix(status->st_ino, (uint64_t)status->st_size),
                     (uint64_t)status->st_mtim.tv_sec << 30 ^ (uint64_t)status->st_mtim.tv_nsec);
}

/* A stub that a copy has filled in is opened like a stream, but its text is in the pack. */
static uint64_t with_pack(const struct snapshot *snapshot, uint64_t stamp, off_t size)
{
    return size == STUB_LENGTH ? stamp_mix(stamp, snapshot->pack_stamp) : stamp;
}

uint64_t snapshot_file_stamp(const struct snapshot *snapshot, const struct stat *status)
{
    return with_pack(snapshot, stamp_of(status), status->st_size);
}

void entry_describe(struct entry *entry, const char *name, const struct stat *status)
{
    *entry = (struct entry){.name = name,
                            .inode = status->st_ino,
                            .uid = status->st_uid,
                            .gid = status->st_gid,
                            .mode = (uint16_t)status->st_mode,
                            .stub = is_plain_stub(status)};
}

static int sight_some(void *context, size_t step, unsigned worker)
{
    (void)worker;
    struct reading *reading = context;
    size_t end = MIN((step + 1) * STATS_A_STEP, reading->listing.count);
    for (size_t i = step * STATS_A_STEP; i < end; i++) {
        const struct listing_entry *listed = &reading->listing.entries[i];
        struct stat status;
        if (listed->type != DT_REG && listed->type != DT_DIR && listed->type != DT_UNKNOWN)
            continue;
        if (fstatat(reading->fd, listed->name, &status, AT_SYMLINK_NOFOLLOW) < 0) {
            if (errno != ENOENT)
                return -errno;
        } else if (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)) {
            struct sighting *sighting = &reading->sightings[i];
            entry_describe(&sighting->entry, listed->name, &status);
            sighting->entry.foreign = status.st_dev != reading->device;
            sighting->stamp = stamp_of(&status);
            sighting->size = status.st_size;
        }
    }
    return 0;
}

/* Drops the sightings that are passed over, and gives the rest the user's names. */
static int take_names(struct reading *reading)
{
    struct snapshot *snapshot = reading->snapshot;
    struct sink names = {0};
    for (size_t i = 0; i < reading->listing.count; i++) {
        struct name name;
        if (reading->sightings[i].entry.mode == 0 ||
            !name_from_stored(reading->sightings[i].entry.name, &name))
            continue;
        sink_put(&names, name.text, strlen(name.text) + 1);
        reading->sightings[snapshot->entry_count++] = reading->sightings[i];
    }
    char *name = snapshot->names = names.failed ? NULL : calloc(names.size + 1, 1);
    if (name && names.size > 0)
        memcpy(name, names.data, names.size);
    for (size_t i = 0; name && i < snapshot->entry_count; i++, name += strlen(name) + 1)
        reading->sightings[i].entry.name = name;
    sink_free(&names);
    return snapshot->names ? 0 : -ENOMEM;
}

static int path_byte(const struct entry *entry, size_t at)
{
    return entry->name[at] ? (uint8_t)entry->name[at] : S_ISDIR(entry->mode) ? '/' : 0;
}

static int compare_paths(const void *first, const void *second)
{
    const struct entry *a = first, *b = second;
    size_t at = 0;
    while (a->name[at] && a->name[at] == b->name[at])
        at++;
    return path_byte(a, at) - path_byte(b, at);
}

/* The listing's order is nearly always right already. */
static void sort_by_path(struct sighting *sightings, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        if (compare_paths(&sightings[i - 1], &sightings[i]) > 0) {
            qsort(sightings, count, sizeof *sightings, compare_paths);
            return;
        }
    }
}

static uint32_t list_bundles(struct snapshot *snapshot)
{
    uint32_t files = 0;
    struct source *bundle = NULL;
    for (uint32_t i = 0; i < snapshot->entry_count; i++) {
        if (!snapshot->entries[i].stub)
            continue;
        if (!bundle) {
            bundle = &snapshot->sources[snapshot->source_count++];
            *bundle = (struct source){
                .stamp = snapshot->pack_stamp, .first = files, .parts = 1, .bundle = true};
        }
        uint64_t hash = checksum(bytes_of_string(snapshot->entries[i].name));
        bundle->stamp = stamp_mix(bundle->stamp, hash);
        snapshot->files[files++] = i;
        if (++bundle->count == BUNDLE_FILES_MAX || hash % BUNDLE_END_ODDS == 0)
            bundle = NULL;
    }
    return files;
}

static int arrange(struct snapshot *snapshot, const struct sighting *sightings)
{
    size_t room = snapshot->entry_count + 1;
    snapshot->entries = malloc(room * sizeof *snapshot->entries);
    snapshot->files = malloc(room * sizeof *snapshot->files);
    snapshot->sources = malloc(room * sizeof *snapshot->sources);
    if (!snapshot->entries || !snapshot->files || !snapshot->sources)
        return -ENOMEM;
    for (uint32_t i = 0; i < snapshot->entry_count; i++)
        snapshot->entries[i] = sightings[i].entry;
    uint32_t files = list_bundles(snapshot);
    for (uint32_t i = 0; i < snapshot->entry_count; i++) {
        if (snapshot->entries[i].stub || S_ISDIR(snapshot->entries[i].mode))
            continue;
        snapshot->sources[snapshot->source_count++] =
            (struct source){.stamp = with_pack(snapshot, sightings[i].stamp, sightings[i].size),
                            .first = files,
                            .parts = (uint16_t)MIN(sightings[i].size / PART_SIZE + 1, UINT16_MAX),
                            .count = 1};
        snapshot->files[files++] = i;
    }
    snapshot->directories = snapshot->files + files;
    for (uint32_t i = 0; i < snapshot->entry_count; i++) {
        if (S_ISDIR(snapshot->entries[i].mode))
            snapshot->directories[snapshot->directory_count++] = i;
    }
    struct source *fitted =
        realloc(snapshot->sources, (snapshot->source_count + 1) * sizeof *fitted);
    if (fitted)
        snapshot->sources = fitted;
    return 0;
}

static int read_entries(struct reading *reading)
{
    size_t count = reading->listing.count;
    if (count >= UINT32_MAX)
        return -EFBIG;
    reading->sightings = calloc(count + 1, sizeof *reading->sightings);
    if (!reading->sightings)
        return -ENOMEM;
    int status = parallel_for((count + STATS_A_STEP - 1) / STATS_A_STEP, sight_some, reading);
    /* Taken after the stubs are seen, so that the pack of this stamp is no older than they are. */
    struct stat pack;
    if (fstatat(reading->fd, PACK_NAME, &pack, AT_SYMLINK_NOFOLLOW) == 0)
        reading->snapshot->pack_stamp = stamp_of(&pack);
    if (status == 0)
        status = take_names(reading);
    if (status == 0) {
        sort_by_path(reading->sightings, reading->snapshot->entry_count);
        status = arrange(reading->snapshot, reading->sightings);
    }
    free(reading->sightings);
    return status;
}

int snapshot_read(struct backing_dir *backing_dir, const struct stat *directory,
                  struct snapshot **out)
{
    struct snapshot *snapshot = calloc(1, sizeof *snapshot);
    if (!snapshot)
        return -ENOMEM;
    snapshot->references = 1;
    snapshot->inode = directory->st_ino;
    struct reading reading = {
        .snapshot = snapshot, .fd = backing_dir->fd, .device = directory->st_dev};
    int status = listing_read(backing_dir->fd, false, &reading.listing);
    if (status == 0) {
        status = read_entries(&reading);
        listing_free(&reading.listing);
    }
    if (status < 0)
        snapshot_release(snapshot);
    else
        *out = snapshot;
    return status;
}

void snapshot_release(struct snapshot *snapshot)
{
    if (!snapshot || --snapshot->references > 0)
        return;
    free(snapshot->entries);
    free(snapshot->sources);
    free(snapshot->files);
    free(snapshot->names);
    free(snapshot);
}
