#include "fs/bulk/optimize/garbage.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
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
    int error = storage_read_exactly(stored_file->fd, 0, HEADER_SIZE, &bytes);
    header_parse(sink_bytes(&bytes), &header);
    sink_free(&bytes);
    const struct slot *older = &header.slots[!stored_file->slot_index];
    block_table_destroy(&stored_file->table);
    block_table_init(&stored_file->table, stored_file->fd, blocks_in(older->size), &older->root, 0);
    return error ? error : stored_file_each_extent(stored_file, note_use, collector);
}

static int visit(void *context, const struct walk_entry *entry)
{
    struct garbage_collector *collector = context;
    struct stored_file stored_file;
    if (is_cancelled(collector->cancel))
        return -ECANCELED;
    if (!S_ISREG(entry->status.st_mode))
        return 0;
    int error = stored_file_open(entry->backing_dir, entry->stored, &stored_file);
    if (error)
        return error == -ENOENT ? 0 : error;
    error = stored_file_each_extent(&stored_file, note_use, collector);
    if (!error)
        error = note_fallback(collector, &stored_file);
    stored_file_close(&stored_file);
    return error == -ESTALE ? -EAGAIN : error;
}

/* Once the open files are committed, no new block can take a retired codebook. They are looked at
 * before the walk, as a stub may be given its old stream back, and after it, as a file may be
 * opened and unlinked meanwhile. The last checkpoint keeps deleted files from coming back. */
static int find_unused(struct store *store, struct garbage_collector *collector)
{
    uint64_t moves = store->moves;
    int error = files_commit_all(store);
    if (!error)
        error = store_checkpoint(store);
    if (!error)
        error = files_each_extent(store, note_use, collector);
    if (!error)
        error = walk(store, "", &(struct walker){.context = collector, .visit = visit});
    if (!error)
        error = files_each_extent(store, note_use, collector);
    if (!error && store->moves != moves)
        error = -EAGAIN;
    return error || collector->count == 0 ? error : store_checkpoint(store);
}

int garbage_collect_side_files(struct store *store, const atomic_bool *cancel)
{
    struct garbage_collector collector = {.cancel = cancel};
    size_t listed;
    int error = side_files_list(store, &collector.unused, &listed);
    for (size_t i = 0; i < listed; i++)
        if (side_files_is_retired(store, collector.unused[i].id))
            collector.unused[collector.count++] = collector.unused[i];
    if (!error && collector.count > 0)
        error = find_unused(store, &collector);
    for (size_t i = 0; i < collector.count && !error; i++)
        error = side_files_remove(store, collector.unused[i].id);
    free(collector.unused);
    return error ? error : (int)collector.count;
}
