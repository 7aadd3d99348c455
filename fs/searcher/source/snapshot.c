#include "fs/searcher/source/snapshot.h"

#include <dirent.h>
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/store/disk/format1.h"

/* A large file is searched in parts of this many stored bytes. Smaller parts keep more cores
 * busy, and each costs an open when it is not cached. */
#define PART_SIZE (256 << 10)
#define ENTRIES_PER_STEP 256

/* An entry while it is being read. */
struct raw_entry {
    struct snapshot_entry entry; /* a mode of 0 for what a search passes over */
    const struct set_pack *pack; /* of a member, or the one that cannot be read */
    const struct member *member;
    uint64_t stamp;
    off_t size;
    bool linked; /* it can be written through a name in another directory */
};

struct snapshot_builder {
    struct snapshot *snapshot;
    const struct backing_dir *backing_dir;
    const struct listing *listing;
    struct raw_entry *raw_entries;
    size_t count;
    struct sink names;
};

uint64_t stamp_mix(uint64_t a, uint64_t b)
{
    const uint64_t both[] = {htole64(a), htole64(b)};
    return checksum(bytes_of(both, sizeof both)) | 1;
}

uint64_t stamp_of(const struct stat *status)
{
    const uint64_t facts[] = {status->st_ino,
                              (uint64_t)status->st_size,
                              (uint64_t)status->st_mtim.tv_sec,
                              (uint64_t)status->st_mtim.tv_nsec,
                              (uint64_t)status->st_ctim.tv_sec,
                              (uint64_t)status->st_ctim.tv_nsec};
    return checksum(bytes_of(facts, sizeof facts));
}

uint64_t source_version_of(const struct stored_file *file)
{
    return stamp_mix(stored_file_version(file), file->slot.root.evidence);
}

/* A stub of format 1 that a copy has filled in is opened like a loose file, but its text is in the
 * pack. */
static uint64_t stamp_by_status(const struct snapshot *snapshot, const struct store *store,
                                const struct stat *status)
{
    uint64_t salt = status->st_size == STUB_LENGTH ? snapshot->stub_salt : 0;
    return stamp_mix(stamp_of(status), salt ^ store->replica);
}

uint64_t snapshot_file_stamp(const struct snapshot *snapshot, const struct stored_file *file)
{
    return snapshot->stamps_by_status ? stamp_by_status(snapshot, file->store, &file->status)
                                      : source_version_of(file);
}

/* A file's inode number may be made up anew at any time. */
uint32_t mark_of(const struct stat *status)
{
    if (S_ISDIR(status->st_mode))
        return (uint32_t)(stamp_mix(status->st_dev, status->st_ino) >> 1);
    struct stat facts = *status;
    facts.st_ino = 0;
    return (uint32_t)stamp_of(&facts);
}

bool entry_is_of(const struct snapshot_entry *entry, const struct stat *status)
{
    return entry->mark == mark_of(status) && entry->mode == (uint16_t)status->st_mode &&
           entry->uid == status->st_uid && entry->gid == status->st_gid;
}

void entry_describe(struct snapshot_entry *entry, const char *name, const struct stat *status)
{
    *entry = (struct snapshot_entry){.name = name,
                                     .mark = mark_of(status),
                                     .uid = status->st_uid,
                                     .gid = status->st_gid,
                                     .mode = (uint16_t)status->st_mode};
}

static struct snapshot_entry entry_of_member(const char *name, const struct member *member)
{
    return (struct snapshot_entry){name, .uid = member->uid, .gid = member->gid,
                                   .mode = (uint16_t)(S_IFREG | member->mode), .acl = ACL_NONE};
}

void entry_of_view(struct snapshot_entry *entry, const char *name, const struct dir_entry *found)
{
    if (found->member)
        *entry = entry_of_member(name, found->member);
    else
        entry_describe(entry, name, &found->status);
}

/* A file that cannot be opened gets no stamp, and a search then meets the same error. */
static void stamp_by_contents(const struct snapshot_builder *builder, struct raw_entry *raw)
{
    struct backing_dir own = *builder->backing_dir;
    struct stored_file file;
    own.packs = pack_set_hold(own.packs);
    if (stored_file_open(&own, raw->entry.name, &file) == 0) {
        entry_describe(&raw->entry, raw->entry.name, &file.status);
        raw->stamp = source_version_of(&file);
        stored_file_close(&file);
    }
    pack_set_release(own.packs);
}

static int describe_backing(const struct snapshot_builder *builder, const char *stored,
                            struct raw_entry *raw)
{
    struct stat status;
    if (fstatat(builder->backing_dir->fd, stored, &status, AT_SYMLINK_NOFOLLOW) < 0) {
        /* If it has gone since the listing, it may have been packed. */
        raw->entry = (struct snapshot_entry){stored, .mode = S_IFREG, .acl = ACL_OUTDATED};
        return errno == ENOENT ? 0 : -errno;
    }
    if (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode))
        entry_describe(&raw->entry, stored, &status);
    if (!S_ISREG(status.st_mode))
        return 0;
    if (status.st_size == STUB_LENGTH && status.st_blocks == 0 &&
        (raw->member = pack_set_find_stub(builder->listing->packs, stored, &raw->pack)))
        return 0;
    raw->pack = NULL;
    raw->size = status.st_size;
    raw->linked = status.st_nlink > 1;
    if (builder->snapshot->stamps_by_status)
        raw->stamp = stamp_by_status(builder->snapshot, builder->backing_dir->store, &status);
    else
        stamp_by_contents(builder, raw);
    return 0;
}

static int describe_some(void *context, size_t step, unsigned worker)
{
    (void)worker;
    const struct snapshot_builder *builder = context;
    size_t end = MIN((step + 1) * ENTRIES_PER_STEP, builder->listing->count);
    int error = 0;
    for (size_t i = step * ENTRIES_PER_STEP; i < end && !error; i++) {
        const struct listing_entry *listed = &builder->listing->entries[i];
        const struct member *member = listed->member;
        if (member)
            builder->raw_entries[i] = (struct raw_entry){entry_of_member(listed->name, member),
                                                         .pack = listed->pack, .member = member};
        else if (listed->type == DT_REG || listed->type == DT_DIR || listed->type == DT_UNKNOWN)
            error = describe_backing(builder, listed->name, &builder->raw_entries[i]);
        if (builder->backing_dir->store->has_choices)
            builder->raw_entries[i].entry.choice =
                member ? choice_among(member->xattrs)
                       : choice_on(builder->backing_dir, listed->name);
    }
    return error;
}

static void put_name(struct sink *names, const char *name)
{
    sink_put(names, name, strlen(name) + 1);
}

/* Drops the entries that are passed over, adds the packs that cannot be read, and gathers the
 * user's names. */
static void gather_names(struct snapshot_builder *builder)
{
    for (size_t i = 0; i < builder->listing->count; i++) {
        const struct raw_entry *raw = &builder->raw_entries[i];
        struct name name;
        if (raw->entry.mode == 0 || !name_from_stored(raw->entry.name, &name))
            continue;
        put_name(&builder->names, name.text);
        builder->snapshot->chosen_encodings |= choice_encodings(raw->entry.choice);
        builder->raw_entries[builder->count++] = *raw;
    }
    for (size_t i = 0; i < pack_set_count(builder->listing->packs); i++) {
        const struct set_pack *pack = pack_set_at(builder->listing->packs, i);
        if (pack->error) {
            put_name(&builder->names, pack->name);
            builder->raw_entries[builder->count++] =
                (struct raw_entry){.entry.mode = S_IFREG, .pack = pack};
        }
    }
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

static size_t index_in_pack(const struct raw_entry *raw)
{
    return (size_t)(raw->member - raw->pack->pack->members);
}

static int compare_places(const void *first, const void *second, void *raw_entries)
{
    const struct raw_entry *a = (struct raw_entry *)raw_entries + *(const uint32_t *)first,
                           *b = (struct raw_entry *)raw_entries + *(const uint32_t *)second;
    if (a->pack != b->pack)
        return a->pack->id != b->pack->id ? (a->pack->id > b->pack->id ? 1 : -1)
                                          : strcmp(a->pack->name, b->pack->name);
    return (a->member > b->member) - (a->member < b->member);
}

/* Puts the members' entries first in snapshot->files, in the order of their packs. */
static uint32_t list_members(struct snapshot_builder *builder)
{
    uint32_t *files = builder->snapshot->files, count = 0;
    bool sorted = true;
    for (uint32_t i = 0; i < builder->count; i++) {
        if (!builder->raw_entries[i].member)
            continue;
        sorted &= count == 0 || compare_places(&files[count - 1], &i, builder->raw_entries) < 0;
        files[count++] = i;
    }
    if (!sorted)
        qsort_r(files, count, sizeof *files, compare_places, builder->raw_entries);
    return count;
}

/* A bundle is those that show of one run of BUNDLE_FILES_MAX members of a pack, so an edit or a
 * removal changes only its own bundle. */
static void list_bundles(struct snapshot_builder *builder, uint32_t members)
{
    struct snapshot *snapshot = builder->snapshot;
    const struct set_pack *named = NULL;
    uint32_t pack_name = 0;
    for (uint32_t first = 0, end = 0; first < members; first = end) {
        const struct raw_entry *head = &builder->raw_entries[snapshot->files[first]];
        uint64_t run = index_in_pack(head) / BUNDLE_FILES_MAX, shown = 0;
        for (; end < members; end++) {
            struct raw_entry *raw = &builder->raw_entries[snapshot->files[end]];
            if (raw->pack != head->pack || index_in_pack(raw) / BUNDLE_FILES_MAX != run)
                break;
            shown |= UINT64_C(1) << index_in_pack(raw) % BUNDLE_FILES_MAX;
            raw->entry.source = snapshot->source_count;
            snapshot->texts[end] = (struct packed_text){raw->member->size, raw->member->extent};
        }
        if (head->pack != named) {
            named = head->pack;
            pack_name = (uint32_t)snapshot->pack_names.size;
            put_name(&snapshot->pack_names, named->name);
        }
        uint64_t stamp = stamp_mix(head->pack->pack->checksum, run << BUNDLE_FILES_MAX | shown);
        snapshot->sources[snapshot->source_count++] = (struct source){
            stamp, stamp, first, pack_name, .parts = 1, .count = (uint8_t)(end - first), true};
    }
}

static void list_the_rest(struct snapshot_builder *builder, uint32_t files)
{
    struct snapshot *snapshot = builder->snapshot;
    for (uint32_t i = 0; i < builder->count; i++) {
        struct raw_entry *raw = &builder->raw_entries[i];
        if (raw->member || S_ISDIR(raw->entry.mode))
            continue;
        raw->entry.source = snapshot->source_count;
        snapshot->lapses |= raw->linked || raw->pack;
        snapshot->sources[snapshot->source_count++] =
            (struct source){.stamp = raw->stamp,
                            .version = snapshot->stamps_by_status ? 0 : raw->stamp,
                            .first = files,
                            .error = (int16_t)(raw->pack ? raw->pack->error : 0),
                            .parts = (uint16_t)MIN(raw->size / PART_SIZE + 1, UINT16_MAX),
                            .count = 1};
        snapshot->files[files++] = i;
    }
    snapshot->directories = snapshot->files + files;
    for (uint32_t i = 0; i < builder->count; i++) {
        if (S_ISDIR(builder->raw_entries[i].entry.mode))
            snapshot->directories[snapshot->directory_count++] = i;
    }
}

static int arrange(struct snapshot_builder *builder)
{
    struct snapshot *snapshot = builder->snapshot;
    size_t room = builder->count + 1;
    snapshot->entries = malloc(room * sizeof *snapshot->entries);
    snapshot->files = malloc(room * sizeof *snapshot->files);
    snapshot->sources = malloc(room * sizeof *snapshot->sources);
    snapshot->memos = calloc(room, sizeof *snapshot->memos);
    char *name = snapshot->names = malloc(builder->names.size + 1);
    if (!snapshot->entries || !snapshot->files || !snapshot->sources || !snapshot->memos || !name ||
        builder->names.failed)
        return -ENOMEM;
    if (builder->names.size > 0)
        memcpy(name, builder->names.data, builder->names.size);
    for (size_t i = 0; i < builder->count; i++, name += strlen(name) + 1)
        builder->raw_entries[i].entry.name = name;
    sort_by_path(builder->raw_entries, builder->count);
    uint32_t members = list_members(builder);
    if (!(snapshot->texts = malloc((members + 1) * sizeof *snapshot->texts)))
        return -ENOMEM;
    list_bundles(builder, members);
    list_the_rest(builder, members);
    for (; snapshot->entry_count < builder->count; snapshot->entry_count++)
        snapshot->entries[snapshot->entry_count] =
            builder->raw_entries[snapshot->entry_count].entry;
    struct source *fitted =
        realloc(snapshot->sources, (snapshot->source_count + 1) * sizeof *fitted);
    if (fitted)
        snapshot->sources = fitted;
    return sink_error(&snapshot->pack_names);
}

static int read_entries(struct snapshot_builder *builder)
{
    const struct pack_set *packs = builder->listing->packs;
    size_t count = builder->listing->count, room = count + pack_set_count(packs) + 1;
    if (room >= UINT32_MAX)
        return -EFBIG;
    for (size_t i = 0; i < LIST_COUNT(packs->format1_packs, struct set_pack); i++) {
        const struct pack *pack = LIST_ITEMS(packs->format1_packs, struct set_pack)[i].pack;
        builder->snapshot->stub_salt += pack ? pack->checksum : 0;
    }
    builder->raw_entries = calloc(room, sizeof *builder->raw_entries);
    if (!builder->raw_entries)
        return -ENOMEM;
    int error =
        parallel_for((count + ENTRIES_PER_STEP - 1) / ENTRIES_PER_STEP, describe_some, builder);
    if (error < 0)
        return error;
    gather_names(builder);
    return arrange(builder);
}

int snapshot_of_listing(const struct backing_dir *backing_dir, const struct listing *listing,
                        bool stamps_by_status, struct snapshot **out)
{
    struct snapshot *snapshot = calloc(1, sizeof *snapshot);
    if (!snapshot)
        return -ENOMEM;
    snapshot->references = 1;
    snapshot->stamps_by_status = stamps_by_status;
    struct snapshot_builder builder = {
        .snapshot = snapshot, .backing_dir = backing_dir, .listing = listing};
    int error = read_entries(&builder);
    free(builder.raw_entries);
    sink_free(&builder.names);
    if (error < 0)
        snapshot_release(snapshot);
    else
        *out = snapshot;
    return error;
}

int snapshot_read(struct backing_dir *backing_dir, bool stamps_by_status, struct snapshot **out)
{
    struct listing listing;
    int error = view_list(backing_dir, &listing);
    if (error == 0)
        error = snapshot_of_listing(backing_dir, &listing, stamps_by_status, out);
    listing_free(&listing);
    return error;
}

void snapshot_release(struct snapshot *snapshot)
{
    if (!snapshot || --snapshot->references > 0)
        return;
    free(snapshot->entries);
    free(snapshot->sources);
    free(snapshot->files);
    free(snapshot->texts);
    free(snapshot->memos);
    free(snapshot->names);
    sink_free(&snapshot->pack_names);
    free(snapshot->path);
    free(snapshot);
}
