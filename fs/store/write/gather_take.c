/* Reads a gathering's files, and writes those that can be members into new packs. */
#include <errno.h>
#include <unistd.h>

#include "codec/base/cancel.h"
#include "codec/base/parallel.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/xattrs.h"
#include "fs/store/write/gather_job.h"

#define STRANGER_SECONDS (24 * 3600)

bool gather_is_stranger(const struct stored_file *stored_file, const char *stored)
{
    const struct stat *status = &stored_file->status;
    uint32_t name = stored_file->slot.identity.name;
    return stored_file->fd >= 0 && status->st_nlink == 1 && name != 0 &&
           name != place_hash(stored) &&
           status->st_ctim.tv_sec + STRANGER_SECONDS > time_now().tv_sec;
}

static bool accepts(const struct stored_file *stored_file, const char *stored, struct sink *xattrs)
{
    const struct stat *status = &stored_file->status;
    const struct slot *slot = &stored_file->slot;
    bool stranger = gather_is_stranger(stored_file, stored);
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

int gather_find_file(const struct gather_job *job, const char *stored, struct node **out)
{
    struct store *store = job->store;
    struct name name;
    int error = name_from_stored(stored, &name) ? 0 : -ENOENT;
    if (!error)
        error = node_lookup(store, job->directory, name.text, out, NULL);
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
    item->outranked =
        stored_file->form == FORM_EMPTY ||
        !version_equals(&candidate->member.identity.version, &stored_file->slot.identity.version);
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
    int error = gather_find_file(job, item->name, &node);
    if (error)
        return error == -ENOMEM ? error : 0;
    node_lock(node, false);
    item->retouches = node->retouches;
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
    if (item->taken)
        item->node = node;
    else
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

int gather_write_packs(struct gather_job *job, struct pack_writer *writer)
{
    size_t total = LIST_COUNT(job->items, struct gather_item);
    int error = 0;
    for (; !error && job->first < total; job->first += GATHER_BATCH) {
        size_t count = MIN(total - job->first, GATHER_BATCH);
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
