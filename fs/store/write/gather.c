/* The steps, each of which leaves a right view:
 *
 *   1. new packs are written and synced in the inner directory;
 *   2. they move into the directory, where they tie with what they copy;
 *   3. the packs that they replace go, and then the loose files. */
#include "fs/store/write/gather.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>

#include "fs/store/write/gather_job.h"

#define TRIES 3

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

/* What goes must not rely on a pack that another copy has, and may be dropping as needless. */
static void choose_salt(const struct gather_job *job, struct pack_writer *writer)
{
    const struct pack_set *set = job->listing.packs;
    const struct pack *last = NULL;
    size_t replaced = 0;
    for (size_t i = 0; i < pack_set_count(set); i++) {
        replaced += job->replaced[i];
        last = job->replaced[i] ? pack_set_at(set, i)->pack : last;
    }
    if (pack_set_count(set) > 0)
        pack_writer_salt(writer, replaced == 1 ? last : NULL);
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
    if (!error) {
        choose_salt(job, writer);
        error = gather_write_packs(job, writer);
    }
    if (!error)
        error = gather_swap_packs(job, writer, removals);
    pack_writer_free(writer);
    return error ? error : gather_remove_loose_files(job);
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
    int error = node_open_backing_dir(store, directory, &job->backing_dir);
    if (!error)
        error = run_job(job);
    for (size_t i = 0; i < GATHER_BATCH; i++) {
        sink_free(&job->batch[i].block.payload);
        sink_free(&job->batch[i].xattrs);
    }
    for (size_t i = 0; i < LIST_COUNT(job->items, struct gather_item); i++) {
        struct node *node = LIST_ITEMS(job->items, struct gather_item)[i].node;
        if (node)
            node_release(store, node, 1);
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
