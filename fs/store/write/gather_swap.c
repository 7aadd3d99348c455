/* Puts a gathering's new packs in place, and removes what they supersede. */
#include <errno.h>

#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/write/gather_job.h"
#include "fs/store/write/tombstone.h"

static void note_rewriting(const struct gather_job *job)
{
    if (job->gathering->rewritten)
        *job->gathering->rewritten = true;
}

/* Whether a file that its member is about to hide has had, or may yet get, a change that leaves its
 * version as it is. A node's lock comes before the names lock, so it can only be tried here. */
static bool would_lose_retouch(const struct gather_item *item)
{
    if (!item->taken || !item->outranked)
        return false;
    if (pthread_rwlock_tryrdlock(&item->node->lock) != 0)
        return true;
    bool would = item->node->file || item->node->retouches != item->retouches;
    node_unlock(item->node);
    return would;
}

/* Edits since the listing supersede the copies, but a removal would be undone by them. So would one
 * by another program, and that may also have taken the loose file that made a member needless. */
static int check_unchanged(const struct gather_job *job, struct location *location,
                           unsigned removals)
{
    int error = backing_dir_load_packs(&location->backing_dir, true);
    bool same = job->directory->removals == removals && !error &&
                location->backing_dir.packs->names == job->listing.packs->names;
    for (size_t i = 0; same && i < LIST_COUNT(job->items, struct gather_item); i++)
        same = !would_lose_retouch(&LIST_ITEMS(job->items, struct gather_item)[i]);
    return error ? error : same ? 0 : -EAGAIN;
}

static int swap_packs_at(struct gather_job *job, struct pack_writer *writer,
                         struct location *location)
{
    const struct pack_set *set = job->listing.packs;
    uint64_t before = job->store->pack_changes;
    int error = pack_writer_install_at(writer, location);
    for (size_t i = 0; i < pack_set_count(set) && !error; i++) {
        if (job->replaced[i] && !pack_writer_made(writer, pack_set_at(set, i)->id))
            error = remove_pack(location, pack_set_at(set, i));
    }
    if (job->store->pack_changes != before)
        note_rewriting(job);
    return error ? error : remove_orphans(location);
}

static bool has_anything_to_swap(const struct gather_job *job)
{
    bool any = job->listing.packs->orphans.size > 0;
    for (size_t i = 0; i < pack_set_count(job->listing.packs); i++)
        any |= job->replaced[i];
    for (size_t i = 0; i < LIST_COUNT(job->items, struct gather_item); i++)
        any |= LIST_ITEMS(job->items, struct gather_item)[i].taken;
    return any;
}

int gather_swap_packs(struct gather_job *job, struct pack_writer *writer, unsigned removals)
{
    struct location location;
    struct unseen_change change;
    if (!has_anything_to_swap(job))
        return 0;
    names_lock(job->store, true);
    int error = location_in(job->store, job->directory, NULL, &location);
    if (!error) {
        error = check_unchanged(job, &location, removals);
        if (!error && (error = unseen_change_begin(&location, &change)) == 0) {
            error = swap_packs_at(job, writer, &location);
            unseen_change_end(&location, &change);
        }
        location_release(&location);
    }
    names_unlock(job->store);
    return error;
}

/* Whether a backing file is needless: the member that holds its name is sound, or it is still what
 * `item` took. */
static bool is_needless(struct location *location, const struct dir_entry *entry,
                        const struct gather_item *item)
{
    struct stored_file stored_file;
    struct sink payload = {0};
    if (!entry->has_backing ||
        stored_file_open(&location->backing_dir, location->name.text, &stored_file) != 0)
        return false;
    bool needless = stored_file.fd < 0
                        ? stored_file_payload(&stored_file, &stored_file.slot.root, &payload) == 0
                        : item && item->node->retouches == item->retouches &&
                              stored_file_version(&stored_file) == item->contents &&
                              time_compare(stored_file.status.st_ctim, item->ctime) == 0;
    sink_free(&payload);
    stored_file_close(&stored_file);
    return needless;
}

/* Removes a backing file while nobody can open or move it. `item` may be NULL. */
static int remove_needless(struct gather_job *job, const char *stored,
                           const struct gather_item *item)
{
    struct node *node;
    struct location location;
    struct dir_entry entry;
    struct unseen_change change;
    int error = gather_find_file(job, stored, &node);
    if (error)
        return error == -ENOMEM ? error : 0;
    node_lock(node, true);
    names_lock(job->store, true);
    if (!node->file && location_of(job->store, node, &location, &entry) == 0) {
        if (location_is(&location, job->directory, stored) &&
            is_needless(&location, &entry, item) &&
            (error = unseen_change_begin(&location, &change)) == 0) {
            error = storage->remove(location.backing_dir.fd, stored, false);
            unseen_change_end(&location, &change);
            note_rewriting(job);
        }
        location_release(&location);
    }
    names_unlock(job->store);
    node_unlock(node);
    node_release(job->store, node, 1);
    return error;
}

int gather_remove_loose_files(struct gather_job *job)
{
    struct listing backing;
    int error = listing_read(job->backing_dir.fd, false, &backing);
    for (size_t i = 0; i < backing.count && !error; i++) {
        const char *stored = backing.entries[i].name;
        const struct listing_entry *listed = listing_find(&job->listing, stored);
        if (listed && listed->member)
            error = remove_needless(job, stored, NULL);
    }
    listing_free(&backing);
    for (size_t i = 0; i < LIST_COUNT(job->items, struct gather_item) && !error; i++) {
        const struct gather_item *item = &LIST_ITEMS(job->items, struct gather_item)[i];
        if (item->taken)
            error = remove_needless(job, item->name, item);
    }
    return error;
}
