/* The steps, each of which leaves a right view:
 *
 *   1. new packs are written and synced in the inner directory;
 *   2. they move into the directory, where they tie with what they copy;
 *   3. the packs that they replace go, and then the loose files. */
#include "fs/store/write/gather.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/cancel.h"
#include "codec/base/parallel.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/xattrs.h"
#include "fs/store/write/pack_writer.h"
#include "fs/store/write/tombstone.h"

/* Files are read and recoded this many at a time. */
#define BATCH 128
#define TRIES 3
#define STRANGER_SECONDS (24 * 3600)

/* A file that may go into a new pack. */
struct gather_item {
    const char *name;
    const struct set_pack *pack; /* these two are NULL for a loose file */
    const struct member *member;
    /* Of a loose file that was taken, as it was then. It goes only if it is still so. */
    bool taken;
    uint64_t contents;
    struct timespec ctime;
};

struct gather_candidate {
    bool taken;
    struct member member;
    struct sink xattrs;
    struct encoded_block block;
};

struct gather_job {
    struct store *store;
    struct node *directory;
    const struct gathering *gathering;
    struct backing_dir backing_dir;
    struct listing listing;
    bool *replaced;    /* for each pack of the listing's set */
    struct sink items; /* of struct gather_item, in order of names */
    size_t first;      /* the batch's first item */
    struct gather_candidate batch[BATCH];
};

static bool accepts(const struct stored_file *stored_file, const char *stored, struct sink *xattrs)
{
    const struct stat *status = &stored_file->status;
    const struct slot *slot = &stored_file->slot;
    bool stranger = slot->identity.name != 0 && slot->identity.name != place_hash(stored) &&
                    status->st_ctim.tv_sec + STRANGER_SECONDS > time_now().tv_sec;
    /* It must be possible to give it its group back. */
    bool regroupable =
        geteuid() == 0 || status->st_gid == getegid() || group_member(status->st_gid);
    return status->st_nlink == 1 && !(status->st_mode & (S_ISUID | S_ISGID)) && !stranger &&
           regroupable && !stored_file->remnant && store_may_share(stored_file->store, status) &&
           (slot->size <= BLOCK_TEXT_SIZE || slot->root.kind == EXTENT_GRAMMAR) &&
           xattrs_read(stored_file->fd, xattrs) == 0 && xattrs_fit_pack(sink_bytes(xattrs));
}

bool gather_accepts(const struct stored_file *stored_file, const char *stored)
{
    struct sink xattrs = {0};
    bool accepted = stored_file->fd < 0 || accepts(stored_file, stored, &xattrs);
    sink_free(&xattrs);
    return accepted;
}

/* Calls `visit` for each member that shows, or that only a damaged file keeps from showing. */
static int each_live_member(struct backing_dir *backing_dir, const struct listing *listing,
                            int (*visit)(void *context, const struct set_pack *pack,
                                         const struct member *member),
                            void *context)
{
    int error = 0;
    for (size_t i = 0; i < listing->count && !error; i++) {
        const struct listing_entry *entry = &listing->entries[i];
        struct name_view view = {0};
        if (entry->member)
            error = visit(context, entry->pack, entry->member);
        else if (pack_set_count(listing->packs) > 0 &&
                 (entry->type == DT_REG || entry->type == DT_UNKNOWN))
            error = view_name_in(backing_dir, listing->packs, entry->name, &view);
        for (size_t at = 0; !error && at < LIST_COUNT(view.members, struct placed_member); at++) {
            const struct placed_member *each = &LIST_ITEMS(view.members, struct placed_member)[at];
            /* The loose file may have gone, or been replaced, since the listing. */
            if (each->standing == STANDING_COVERED || each->standing == STANDING_HOLDER)
                error = visit(context, each->pack, each->member);
        }
        name_view_free(&view);
    }
    return error;
}

struct pack_measuring {
    const struct pack_set *set;
    struct pack_use *uses;
};

static int count_member(void *context, const struct set_pack *pack, const struct member *member)
{
    const struct pack_measuring *measuring = context;
    struct pack_use *use = &measuring->uses[pack - pack_set_at(measuring->set, 0)];
    use->live_members++;
    use->live_bytes += member->extent.length;
    use->dead_bytes -= member->extent.length;
    return 0;
}

static int measure(struct backing_dir *backing_dir, const struct listing *listing,
                   struct pack_use **out)
{
    struct pack_use *uses = *out = calloc(pack_set_count(listing->packs) + 1, sizeof *uses);
    for (size_t i = 0; uses && i < pack_set_count(listing->packs); i++) {
        const struct pack *pack = pack_set_at(listing->packs, i)->pack;
        for (size_t at = 0; pack && at < pack->count; at++)
            uses[i].dead_bytes += pack->members[at].extent.length;
    }
    return uses ? each_live_member(backing_dir, listing, count_member,
                                   &(struct pack_measuring){listing->packs, uses})
                : -ENOMEM;
}

struct pack_use *gather_measure(struct backing_dir *backing_dir, const struct listing *listing)
{
    struct pack_use *uses;
    if (measure(backing_dir, listing, &uses) == 0)
        return uses;
    free(uses);
    return NULL;
}

static int add_member_item(void *context, const struct set_pack *pack, const struct member *member)
{
    struct gather_job *job = context;
    bool replaced = job->replaced[pack - pack_set_at(job->listing.packs, 0)];
    return replaced ? LIST_ADD(job->items, struct gather_item, member->name, pack, .member = member)
                    : 0;
}

static int compare_items(const void *a, const void *b)
{
    return strcmp(((const struct gather_item *)a)->name, ((const struct gather_item *)b)->name);
}

static int choose_items(struct gather_job *job)
{
    const struct gathering *gathering = job->gathering;
    const struct pack_set *set = job->listing.packs;
    struct pack_use *uses;
    int error = measure(&job->backing_dir, &job->listing, &uses);
    if (!error && !(job->replaced = calloc(pack_set_count(set) + 1, sizeof *job->replaced)))
        error = -ENOMEM;
    for (size_t i = 0; !error && i < pack_set_count(set); i++) {
        const struct set_pack *pack = pack_set_at(set, i);
        error = pack->error ? pack->error : pack->pack->whole ? 0 : -EBADMSG;
        job->replaced[i] =
            !error &&
            (uses[i].live_members == 0 ||
             (gathering->replaces && gathering->replaces(gathering->context, pack, &uses[i])));
    }
    free(uses);
    if (!error)
        error = each_live_member(&job->backing_dir, &job->listing, add_member_item, job);
    for (size_t i = 0; !error && i < job->listing.count; i++) {
        const struct listing_entry *entry = &job->listing.entries[i];
        if (!entry->member && (entry->type == DT_REG || entry->type == DT_UNKNOWN))
            error = LIST_ADD(job->items, struct gather_item, .name = entry->name);
    }
    LIST_SORT(job->items, struct gather_item, compare_items);
    return error;
}

/* Finds a regular file by its stored name. Anything else is -ENOENT. */
static int find_file(struct store *store, struct node *directory, const char *stored,
                     struct node **out)
{
    struct name name;
    int error = name_from_stored(stored, &name) ? 0 : -ENOENT;
    if (!error)
        error = node_lookup(store, directory, name.text, out, NULL);
    if (!error && !S_ISREG((*out)->type)) {
        node_release(store, *out, 1);
        error = -ENOENT;
    }
    return error;
}

/* Takes the contents, recoded if the chooser wants. */
static int take_contents(const struct gathering *gathering, const char *stored,
                         struct stored_file *stored_file, struct gather_candidate *candidate)
{
    struct encoded_block *block = &candidate->block;
    bool is_member = stored_file->form == FORM_MEMBER;
    int choice = gathering->choose
                     ? gathering->choose(gathering->context, stored, stored_file, block)
                     : GATHER_AS_IT_IS;
    if (choice < 0 && choice != -EBADMSG && choice != -ESTALE && choice != -ENOLINK)
        return choice;
    if (!is_member && (choice < 0 || choice == GATHER_NOT))
        return 0;
    int error = 0;
    if (choice != GATHER_RECODED) {
        block->extent = stored_file->slot.root;
        block->payload.size = 0;
        sink_put(&block->payload, stored_file->payload.data, stored_file->payload.size);
        error = is_member ? sink_error(&block->payload)
                          : stored_file_payload(stored_file, &block->extent, &block->payload);
    }
    /* A file that was cut to nothing may still name its last extent. */
    if (stored_file->slot.size == 0)
        block->extent = (struct extent){.kind = EXTENT_HOLE, .optimized = true};
    candidate->taken = !error;
    return !is_member && (error == -EBADMSG || error == -ESTALE) ? 0 : error;
}

static int take_member(const struct gather_job *job, const struct gather_item *item,
                       struct gather_candidate *candidate)
{
    struct stored_file stored_file;
    int error = stored_file_open_member(&job->backing_dir, item->pack, item->member, &stored_file);
    if (error)
        return error == -ESTALE ? -EAGAIN : error;
    error = take_contents(job->gathering, item->name, &stored_file, candidate);
    candidate->member = *item->member;
    stored_file_close(&stored_file);
    return error;
}

static bool has_same_attributes(const struct member *a, const struct member *b)
{
    return a->mode == b->mode && a->uid == b->uid && a->gid == b->gid &&
           bytes_equal(a->xattrs, b->xattrs);
}

static bool has_orphaned_tombstone(const struct pack_set *set, const struct member *member)
{
    bool found = false;
    for (size_t i = 0; i < LIST_COUNT(set->orphans, struct inner_name) && !found; i++)
        found = LIST_ITEMS(set->orphans, struct inner_name)[i].key == member_key(member);
    return found;
}

/* Returns false if the file must stay loose: beside a conflict, its version alone might not keep
 * it. A change of attributes alone left the version as it was, so it is advanced by the least step,
 * which no edit made elsewhere loses to. */
static bool rank_among_members(const struct gather_job *job, struct member *member)
{
    struct name_view view;
    bool fit = view_name_in(&job->backing_dir, job->listing.packs, member->name, &view) == 0 &&
               view.backing_holds,
         tied = false;
    for (size_t i = 0; fit && i < LIST_COUNT(view.members, struct placed_member); i++) {
        const struct placed_member *each = &LIST_ITEMS(view.members, struct placed_member)[i];
        fit = each->standing >= STANDING_SUPERSEDED;
        /* A tombstone whose pack is gone would remove the same version from the new one too. */
        tied |= version_equals(&each->member->identity.version, &member->identity.version) &&
                (each->standing == STANDING_REMOVED || !has_same_attributes(each->member, member));
        /* An empty file has no version of its own that includes the member's. */
        if (each->standing == STANDING_SUPERSEDED &&
            !version_includes(&member->identity.version, &each->member->identity.version)) {
            version_merge(&member->identity.version, &each->member->identity.version);
            tied = true;
        }
    }
    name_view_free(&view);
    if (tied || has_orphaned_tombstone(job->listing.packs, member))
        version_advance(&member->identity.version, job->store->replica, 0);
    return fit;
}

static int take_open_file(const struct gather_job *job, struct gather_item *item,
                          const struct node *node, struct stored_file *stored_file,
                          struct gather_candidate *candidate)
{
    struct entry_status entry;
    candidate->xattrs.size = 0;
    if (stored_file->fd < 0 || !accepts(stored_file, item->name, &candidate->xattrs))
        return 0;
    stored_file_stat(stored_file, &entry);
    const struct stat *status = &entry.status;
    candidate->member = (struct member){item->name,
                                        stored_file->slot.size,
                                        status->st_mtim,
                                        status->st_ctim,
                                        status->st_atim,
                                        status->st_mode & ALLPERMS,
                                        status->st_uid,
                                        status->st_gid,
                                        sink_bytes(&candidate->xattrs),
                                        .identity = stored_file->slot.identity};
    if (stored_file->anonymous)
        candidate->member.identity.id = node->id;
    if (!rank_among_members(job, &candidate->member))
        return 0;
    int error = take_contents(job->gathering, item->name, stored_file, candidate);
    item->taken = candidate->taken;
    item->contents = stored_file_version(stored_file);
    item->ctime = stored_file->status.st_ctim;
    return error;
}

/* A file that cannot be read stays as it is. So does an open one. */
static int take_loose(const struct gather_job *job, struct gather_item *item,
                      struct gather_candidate *candidate)
{
    struct node *node;
    struct location location;
    struct dir_entry entry;
    struct stored_file stored_file;
    int error = find_file(job->store, job->directory, item->name, &node);
    if (error)
        return error == -ENOMEM ? error : 0;
    node_lock(node, false);
    bool opened = !node->file && location_enter(job->store, node, &location, &entry) == 0;
    if (opened) {
        opened = location_is(&location, job->directory, item->name) &&
                 stored_file_open(&location.backing_dir, item->name, &stored_file) == 0;
        location_leave(&location);
    }
    node_unlock(node);
    if (opened) {
        error = take_open_file(job, item, node, &stored_file, candidate);
        stored_file_close(&stored_file);
    }
    node_release(job->store, node, 1);
    return error;
}

static int take_item(void *context, size_t i, unsigned worker)
{
    struct gather_job *job = context;
    struct gather_item *item = &LIST_ITEMS(job->items, struct gather_item)[job->first + i];
    (void)worker;
    job->batch[i].taken = false;
    if (is_cancelled(job->gathering->cancel))
        return -ECANCELED;
    return item->member ? take_member(job, item, &job->batch[i])
                        : take_loose(job, item, &job->batch[i]);
}

static int write_packs(struct gather_job *job, struct pack_writer *writer)
{
    size_t total = LIST_COUNT(job->items, struct gather_item);
    int error = 0;
    for (; !error && job->first < total; job->first += BATCH) {
        size_t count = MIN(total - job->first, BATCH);
        error = parallel_for(count, take_item, job);
        for (size_t i = 0; i < count && !error; i++) {
            struct gather_candidate *candidate = &job->batch[i];
            candidate->member.extent = candidate->block.extent;
            if (candidate->taken)
                error = pack_writer_add(
                    writer, &candidate->member,
                    bytes_of(candidate->block.payload.data, candidate->block.extent.length));
        }
    }
    return error ? error : pack_writer_finish(writer);
}

static void note_rewriting(const struct gather_job *job)
{
    if (job->gathering->rewritten)
        *job->gathering->rewritten = true;
}

/* Edits since the listing supersede the copies, but a removal would be undone by them. So would one
 * by another program, and that may also have taken the loose file that made a member needless. */
static int check_unchanged(const struct gather_job *job, struct location *location,
                           unsigned removals)
{
    int error = backing_dir_load_packs(&location->backing_dir, true);
    bool same = job->directory->removals == removals && !error &&
                location->backing_dir.packs->names == job->listing.packs->names;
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

static int swap_packs(struct gather_job *job, struct pack_writer *writer, unsigned removals)
{
    struct location location;
    struct unseen_change change;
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
                        : item && stored_file_version(&stored_file) == item->contents &&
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
    int error = find_file(job->store, job->directory, stored, &node);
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

static int remove_loose_files(struct gather_job *job)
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

static int run_job(struct gather_job *job)
{
    struct pack_writer *writer = NULL;
    unsigned removals = job->directory->removals;
    int error = view_list(&job->backing_dir, &job->listing);
    if (!error)
        error = choose_items(job);
    if (!error)
        error = pack_writer_new(job->store, true, &writer);
    if (!error)
        error = write_packs(job, writer);
    if (!error)
        error = swap_packs(job, writer, removals);
    pack_writer_free(writer);
    return error ? error : remove_loose_files(job);
}

static int gather_once(struct store *store, struct node *directory,
                       const struct gathering *gathering)
{
    struct gather_job *job = calloc(1, sizeof *job);
    if (!job)
        return -ENOMEM;
    job->store = store;
    job->directory = directory;
    job->gathering = gathering;
    job->backing_dir = (struct backing_dir){store, node_open_directory(store, directory), NULL};
    int error = job->backing_dir.fd < 0 ? job->backing_dir.fd : run_job(job);
    for (size_t i = 0; i < BATCH; i++) {
        sink_free(&job->batch[i].block.payload);
        sink_free(&job->batch[i].xattrs);
    }
    listing_free(&job->listing);
    backing_dir_close(&job->backing_dir);
    sink_free(&job->items);
    free(job->replaced);
    free(job);
    return error;
}

int gather(struct store *store, struct node *directory, const struct gathering *gathering)
{
    int error = store->writable ? -EAGAIN : -EROFS;
    pthread_mutex_lock(&store->nodes->gathering);
    for (int tries = 0; error == -EAGAIN && tries < TRIES; tries++)
        error = gather_once(store, directory, gathering);
    pthread_mutex_unlock(&store->nodes->gathering);
    return error;
}
