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
/* A large file is searched in parts of this many stored bytes. Smaller parts keep more cores
 * busy, and each costs an open when it is not cached. */
#define PART_SIZE (256 << 10)
#define STATS_PER_STEP 256

/* An entry while it is being read. */
struct raw_entry {
    struct snapshot_entry entry;
    uint64_t stamp;
    off_t size;
};

struct snapshot_builder {
    struct snapshot *snapshot;
    const struct backing_dir *backing_dir;
    int fd;
    dev_t device;
    struct listing listing;
    struct raw_entry *raw_entries; /* a mode of 0 for what a search passes over */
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

/* A stub that a copy has filled in is opened like a loose file, but its text is in the pack. */
static uint64_t with_pack(const struct snapshot *snapshot, uint64_t stamp, off_t size)
{
    return size == STUB_LENGTH ? stamp_mix(stamp, snapshot->pack_stamp) : stamp;
}

uint64_t snapshot_file_stamp(const struct snapshot *snapshot, const struct stat *status)
{
    return with_pack(snapshot, stamp_of(status), status->st_size);
}

void entry_describe(struct snapshot_entry *entry, const char *name, const struct stat *status)
{
    *entry = (struct snapshot_entry){.name = name,
                                     .inode = status->st_ino,
                                     .uid = status->st_uid,
                                     .gid = status->st_gid,
                                     .mode = (uint16_t)status->st_mode,
                                     .stub = is_plain_stub(status)};
}

static int stat_some(void *context, size_t step, unsigned worker)
{
    (void)worker;
    struct snapshot_builder *builder = context;
    size_t end = MIN((step + 1) * STATS_PER_STEP, builder->listing.count);
    for (size_t i = step * STATS_PER_STEP; i < end; i++) {
        const struct listing_entry *listed = &builder->listing.entries[i];
        struct stat status;
        if (listed->type != DT_REG && listed->type != DT_DIR && listed->type != DT_UNKNOWN)
            continue;
        if (fstatat(builder->fd, listed->name, &status, AT_SYMLINK_NOFOLLOW) < 0) {
            if (errno != ENOENT)
                return -errno;
        } else if (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)) {
            struct raw_entry *raw = &builder->raw_entries[i];
            entry_describe(&raw->entry, listed->name, &status);
            raw->entry.foreign = status.st_dev != builder->device;
            raw->entry.choice = choice_on(builder->backing_dir, listed->name);
            raw->stamp = stamp_of(&status);
            raw->size = status.st_size;
        }
    }
    return 0;
}

/* Drops the entries that are passed over, and gives the rest the user's names. */
static int take_names(struct snapshot_builder *builder)
{
    struct snapshot *snapshot = builder->snapshot;
    struct sink names = {0};
    for (size_t i = 0; i < builder->listing.count; i++) {
        struct name name;
        if (builder->raw_entries[i].entry.mode == 0 ||
            !name_from_stored(builder->raw_entries[i].entry.name, &name))
            continue;
        sink_put(&names, name.text, strlen(name.text) + 1);
        builder->raw_entries[snapshot->entry_count++] = builder->raw_entries[i];
    }
    char *name = snapshot->names = names.failed ? NULL : calloc(names.size + 1, 1);
    if (name && names.size > 0)
        memcpy(name, names.data, names.size);
    for (size_t i = 0; name && i < snapshot->entry_count; i++, name += strlen(name) + 1)
        builder->raw_entries[i].entry.name = name;
    sink_free(&names);
    return snapshot->names ? 0 : -ENOMEM;
}

static int path_byte(const struct snapshot_entry *entry, size_t at)
{
    return entry->name[at] ? (uint8_t)entry->name[at] : S_ISDIR(entry->mode) ? '/' : 0;
}

static int compare_paths(const void *first, const void *second)
{
    const struct snapshot_entry *a = first, *b = second;
    size_t at = 0;
    while (a->name[at] && a->name[at] == b->name[at])
        at++;
    return path_byte(a, at) - path_byte(b, at);
}

/* The listing's order is nearly always right already. */
static void sort_by_path(struct raw_entry *raw_entries, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        if (compare_paths(&raw_entries[i - 1], &raw_entries[i]) > 0) {
            qsort(raw_entries, count, sizeof *raw_entries, compare_paths);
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

static int arrange(struct snapshot *snapshot, const struct raw_entry *raw_entries)
{
    size_t room = snapshot->entry_count + 1;
    snapshot->entries = malloc(room * sizeof *snapshot->entries);
    snapshot->files = malloc(room * sizeof *snapshot->files);
    snapshot->sources = malloc(room * sizeof *snapshot->sources);
    if (!snapshot->entries || !snapshot->files || !snapshot->sources)
        return -ENOMEM;
    for (uint32_t i = 0; i < snapshot->entry_count; i++) {
        snapshot->entries[i] = raw_entries[i].entry;
        snapshot->chosen_encodings |= choice_encodings(raw_entries[i].entry.choice);
    }
    uint32_t files = list_bundles(snapshot);
    for (uint32_t i = 0; i < snapshot->entry_count; i++) {
        if (snapshot->entries[i].stub || S_ISDIR(snapshot->entries[i].mode))
            continue;
        snapshot->sources[snapshot->source_count++] =
            (struct source){.stamp = with_pack(snapshot, raw_entries[i].stamp, raw_entries[i].size),
                            .first = files,
                            .parts = (uint16_t)MIN(raw_entries[i].size / PART_SIZE + 1, UINT16_MAX),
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

static int read_entries(struct snapshot_builder *builder)
{
    size_t count = builder->listing.count;
    if (count >= UINT32_MAX)
        return -EFBIG;
    builder->raw_entries = calloc(count + 1, sizeof *builder->raw_entries);
    if (!builder->raw_entries)
        return -ENOMEM;
    int error = parallel_for((count + STATS_PER_STEP - 1) / STATS_PER_STEP, stat_some, builder);
    /* Taken after the stubs are seen, so that the pack of this stamp is no older than they are. */
    struct stat pack;
    if (fstatat(builder->fd, PACK_NAME, &pack, AT_SYMLINK_NOFOLLOW) == 0)
        builder->snapshot->pack_stamp = stamp_of(&pack);
    if (error == 0)
        error = take_names(builder);
    if (error == 0) {
        sort_by_path(builder->raw_entries, builder->snapshot->entry_count);
        error = arrange(builder->snapshot, builder->raw_entries);
    }
    free(builder->raw_entries);
    return error;
}

int snapshot_read(struct backing_dir *backing_dir, const struct stat *directory,
                  struct snapshot **out)
{
    struct snapshot *snapshot = calloc(1, sizeof *snapshot);
    if (!snapshot)
        return -ENOMEM;
    snapshot->references = 1;
    snapshot->inode = directory->st_ino;
    struct snapshot_builder builder = {.snapshot = snapshot,
                                       .backing_dir = backing_dir,
                                       .fd = backing_dir->fd,
                                       .device = directory->st_dev};
    int error = listing_read(backing_dir->fd, false, &builder.listing);
    if (error == 0) {
        error = read_entries(&builder);
        listing_free(&builder.listing);
    }
    if (error < 0)
        snapshot_release(snapshot);
    else
        *out = snapshot;
    return error;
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
