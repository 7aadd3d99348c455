#include "fs/bulk/optimize/garbage.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "fs/bulk/optimize/work_filter.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/walk.h"
#include "fs/store/read/side_files.h"
#include "fs/store/read/stored_file.h"
#include "fs/store/write/file.h"

struct garbage_collector {
    const atomic_bool *cancel;
    struct side_file *unused; /* as far as is known yet */
    size_t count;
};

static int note_use(void *context, const struct extent *extent)
{
    struct garbage_collector *collector = context;
    for (size_t i = 0; i < collector->count; i++)
        if (collector->unused[i].id == extent->book)
            collector->unused[i] = collector->unused[--collector->count];
    return 0;
}

/* Until a commit is durable, a power cut may bring back the state before it. */
static int note_fallback(struct garbage_collector *collector, struct stored_file *stored_file)
{
    struct sink bytes = {0};
    struct header header;
    if (stored_file->form != FORM_LOOSE || stored_file->slot.synced ||
        !epoch_is_volatile(stored_file->store, stored_file->slot.epoch))
        return 0;
    int error = storage_read_exactly(stored_file->fd, 0, 2 * stored_file->slot_size, &bytes);
    header_parse(sink_bytes(&bytes), &header);
    sink_free(&bytes);
    const struct slot *older = &header.slots[!stored_file->slot_index];
    block_table_destroy(&stored_file->table);
    block_table_init(&stored_file->table, stored_file->fd, blocks_in(older->size), &older->root, 0);
    return error ? error : stored_file_each_extent(stored_file, note_use, collector);
}

/* A foreign file refers to nothing, and what a sync tool has not copied whole is read by nobody. */
static int pass_over(void *context, const char *path, int error)
{
    (void)context;
    bool harmless = error == -ENOENT || error == -EMEDIUMTYPE ||
                    (is_unreadable(error) && directory_is_sync_tools(path));
    return harmless ? 0 : error;
}

static int visit_backing_entry(void *context, const struct walk_entry *entry)
{
    struct garbage_collector *collector = context;
    struct stored_file stored_file;
    if (is_cancelled(collector->cancel))
        return -ECANCELED;
    if (!S_ISREG(entry->status.st_mode))
        return 0;
    int error = entry_open(entry, &stored_file);
    if (error)
        return pass_over(collector, entry->path, error);
    error = stored_file_each_extent(&stored_file, note_use, collector);
    if (!error)
        error = note_fallback(collector, &stored_file);
    stored_file_close(&stored_file);
    return error == -ESTALE ? -EAGAIN : error;
}

static int note_packs(struct garbage_collector *collector, const struct sink *packs)
{
    int error = 0;
    for (size_t i = 0; i < LIST_COUNT(*packs, struct set_pack); i++) {
        const struct set_pack *each = &LIST_ITEMS(*packs, struct set_pack)[i];
        for (size_t at = 0; each->pack && at < each->pack->count; at++)
            note_use(collector, &each->pack->members[at].extent);
        error = error ? error : each->error;
    }
    return error;
}

static int enter_directory(void *context, const struct walk_entry *directory)
{
    struct garbage_collector *collector = context;
    struct backing_dir *backing_dir = directory->backing_dir;
    struct listing listing;
    int error = backing_dir_read(backing_dir, &listing);
    if (!error) {
        int fault = note_packs(collector, &backing_dir->packs->packs);
        error = note_packs(collector, &backing_dir->packs->format1_packs);
        error = pass_over(collector, directory->path, fault ? fault : error);
    }
    if (!error && listing.count > 0)
        error = walk_entries(
            backing_dir, directory->path, listing.entries, listing.count,
            &(struct walker){collector, .visit = visit_backing_entry, .fail = pass_over});
    listing_free(&listing);
    return error;
}

/* Once the open files are committed, no new block can take a retired codebook. They are looked at
 * before the walk, as a member may become a loose file, and after it, as a file may be opened and
 * unlinked meanwhile. The last checkpoint keeps deleted files from coming back. */
static int find_unused(struct store *store, struct garbage_collector *collector)
{
    uint64_t moves = store->moves + store->pack_changes;
    int error = files_commit_all(store);
    if (!error)
        error = store_checkpoint(store);
    if (!error)
        error = files_each_extent(store, note_use, collector);
    if (!error)
        error = walk(store, "", &(struct walker){collector, enter_directory, .fail = pass_over});
    if (!error)
        error = files_each_extent(store, note_use, collector);
    if (!error && store->moves + store->pack_changes != moves)
        error = -EAGAIN;
    return error || collector->count == 0 ? error : store_checkpoint(store);
}

int garbage_collect_side_files(struct store *store, bool at_once, const atomic_bool *cancel)
{
    struct garbage_collector collector = {.cancel = cancel};
    size_t listed;
    int error = side_files_list(store, &collector.unused, &listed);
    for (size_t i = 0; i < listed; i++)
        if (side_files_is_retired(store, collector.unused[i].id))
            collector.unused[collector.count++] = collector.unused[i];
    if (!error && collector.count > 0)
        error = find_unused(store, &collector);
    for (size_t i = 0; i < collector.count && !error; i++) {
        const struct side_file *unused = &collector.unused[i];
        error = at_once || side_file_has_expired(unused->unused_since)
                    ? side_files_remove(store, unused->id)
                    : side_files_mark_unused(store, unused->id);
    }
    free(collector.unused);
    return error ? error : (int)collector.count;
}
