#include "fs/bulk/optimize/work_filter.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/pack_writer.h"
#include "fs/store/write/transaction.h"

/* A loose file may end in this many zeros: for its first length, and to show a rewrite. */
#define PADDING_MAX (2 * UNBORN_STEP)
/* Upkeep lets this many files stay loose beside packs, and one more for each pack. Gathering reads
 * all indexes, so its cost for each edit is then the same in a directory of any size. */
#define LOOSE_FILES_SPARED 2
/* And so many packs that are not full. Each costs a cold search a read. */
#define SMALL_PACKS_SPARED 6
/* About what a member takes in the two indexes. */
#define INDEX_ENTRY_SIZE 48

/* What git keeps in a store is foreign, so the files of ours in a .git are the user's. */
bool directory_is_sync_tools(const char *path)
{
    while (*path) {
        char inside[NAME_MAX + sizeof "/x"];
        size_t length = strcspn(path, "/");
        snprintf(inside, sizeof inside, "%.*s/x", (int)MIN(length, NAME_MAX), path);
        if (strcmp(inside, ".git/x") != 0 && path_is_sync_tools(inside))
            return true;
        path += length + (path[length] == '/');
    }
    return false;
}

/* Format 1 did not record who wrote a file. */
enum upkeep_claim claim_of_version(const struct work_filter *work_filter, bool edited,
                                   const struct store *store, const struct version *version)
{
    bool own = version->stamps[0].replica == store->replica || version_is_derived(version);
    return own || edited || !work_filter->thrifty ? CLAIM_FULL : CLAIM_LIMITED;
}

enum upkeep_claim claim_of_file(const struct work_filter *work_filter, bool edited,
                                const struct walk_entry *entry,
                                const struct stored_file *stored_file)
{
    const struct identity *identity = &stored_file->slot.identity;
    bool renamed = identity->name != 0 && identity->name != place_hash(entry->stored);
    if (gather_is_stranger(stored_file, entry->stored) ||
        (renamed && stored_file->fd >= 0 && path_is_sync_tools(entry->stored)))
        return CLAIM_NONE;
    time_t written = stored_file->status.st_ctim.tv_sec;
    enum upkeep_claim claim =
        claim_of_version(work_filter, edited, stored_file->store, &identity->version);
    /* An empty file does not tell who made it. */
    if (stored_file->form == FORM_EMPTY && work_filter->thrifty && !edited)
        claim = CLAIM_LIMITED;
    bool recent = work_filter->recent && stored_file->form == FORM_LOOSE &&
                  written >= work_filter->recent && written <= time(NULL);
    return recent && claim == CLAIM_FULL ? CLAIM_LATER : claim;
}

int entry_open(const struct walk_entry *entry, struct stored_file *out)
{
    struct backing_dir *backing_dir = entry->backing_dir;
    struct stat status;
    if (entry->member)
        return stored_file_open_member(backing_dir, entry->pack, entry->member, out);
    int fd = store_open_file(backing_dir->store, backing_dir->fd, entry->stored, O_RDONLY, &status);
    int error = fd < 0 ? fd : stored_file_adopt(backing_dir, entry->stored, fd, out);
    if (error && fd >= 0)
        close(fd);
    return error;
}

/* A large raw block was found not to shrink, which no parse will change. */
bool block_is_fresh(const struct extent *extent, uint32_t text_size)
{
    if (extent->kind == EXTENT_RAW)
        return !extent->optimized && text_size < DISK_BLOCK_SIZE;
    return !extent->optimized && (extent->kind == EXTENT_CODED || extent->kind == EXTENT_DEFLATED);
}

struct used_space {
    uint64_t total, end;
};

static int add_length(void *context, uint64_t index, const struct extent *extent)
{
    struct used_space *used = context;
    (void)index;
    used->total += round_to_even(extent->length);
    if (extent->length > 0)
        used->end = MAX(used->end, extent->offset + extent->length);
    return 0;
}

static bool is_padding(const struct stored_file *stored_file, uint64_t start, uint64_t size)
{
    uint8_t tail[PADDING_MAX];
    return size <= sizeof tail &&
           storage->read(stored_file->fd, (struct buffer){tail, size}, start) == (ssize_t)size &&
           bytes_all_zero(bytes_of(tail, size));
}

uint64_t dead_space_of(struct stored_file *stored_file)
{
    uint64_t size = (uint64_t)stored_file->status.st_size;
    struct used_space used = {2 * stored_file->slot_size, 0};
    if (stored_file->form != FORM_LOOSE ||
        block_table_each(&stored_file->table, add_length, &used) < 0 || size <= used.total)
        return 0;
    uint64_t spare = size - used.total;
    return used.end <= used.total && is_padding(stored_file, used.total, spare) ? 0 : spare;
}

bool stored_file_has_dead_space(const struct work_filter *work_filter,
                                struct stored_file *stored_file)
{
    uint64_t dead_space = dead_space_of(stored_file);
    if (!work_filter->thrifty)
        return dead_space > 0;
    return dead_space >= DISK_BLOCK_SIZE && dead_space * THRIFT_RATIO >= stored_file->slot.live;
}

bool loose_files_are_due(const struct work_filter *work_filter, size_t files, size_t packs)
{
    return files > (work_filter->thrifty && packs > 0 ? LOOSE_FILES_SPARED + packs : 0);
}

/* Upkeep writes no more than it frees, and never replaces a pack for one edit. */
bool pack_is_wasteful(const struct work_filter *work_filter, const struct pack *pack,
                      const struct pack_use *use)
{
    size_t dead_members = pack->count - MIN(use->live_members, pack->count);
    if (!work_filter->thrifty || use->live_members == 0)
        return dead_members > 0;
    uint64_t dead = use->dead_bytes + dead_members * INDEX_ENTRY_SIZE;
    return dead_members > 1 && dead >= DISK_BLOCK_SIZE &&
           dead >= use->live_bytes + use->live_members * INDEX_ENTRY_SIZE;
}

/* Returns 0 for a pack that is full, or cannot be read. */
static uint64_t size_if_small(const struct pack *pack)
{
    if (!pack || pack->count >= PACK_MEMBERS_MAX ||
        (uint64_t)pack->status.st_size >= PACK_PAYLOADS_MAX)
        return 0;
    return MAX((uint64_t)pack->status.st_size, DISK_BLOCK_SIZE);
}

/* Upkeep takes a pack in only if the smaller ones come to half its size. Each time that a member is
 * written again its pack has then grown by half, so the work is logarithmic. */
uint64_t packs_merge_size(const struct work_filter *work_filter, const struct pack_set *set)
{
    uint64_t largest = 0;
    size_t count = 0;
    for (size_t i = 0; i < pack_set_count(set); i++) {
        uint64_t size = size_if_small(pack_set_at(set, i)->pack), others = 0;
        count += size > 0;
        for (size_t other = 0; size > largest && other < pack_set_count(set); other++) {
            uint64_t other_size = size_if_small(pack_set_at(set, other)->pack);
            others += other != i && other_size <= size ? other_size : 0;
        }
        if (others > 0 && (!work_filter->thrifty || 2 * others >= size))
            largest = size;
    }
    return work_filter->thrifty && count <= SMALL_PACKS_SPARED ? 0 : largest;
}

bool pack_is_merged(const struct pack *pack, uint64_t merge_size)
{
    uint64_t size = size_if_small(pack);
    return size > 0 && size <= merge_size;
}
