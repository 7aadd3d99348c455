#include "fs/bulk/optimize/counter.h"

#include <fcntl.h>
#include <stdlib.h>

#include "codec/encoding.h"
#include "fs/store/read/side_files.h"

/* What the cheapest parse usually gains on the greedy one. */
#define FRESH_GAIN_PERCENT 8
/* An entry costs about as much work as this much text. */
#define FILE_WORK 2048

struct dir_counter {
    struct statistics_counter *counter;
    struct statistics *statistics;
    const struct work_filter *work_filter;
    struct tree_dir *directory;
    bool edited;
    bool left_alone; /* it is counted, and shows no work */
    struct backing_dir backing_dir;
    struct listing view; /* empty in a partial count */

    size_t loose_files; /* that could be members, and are ours to gather */
    size_t packs;
    bool has_own_removal, has_needless_file;
    uint64_t gain;
    uint64_t packs_size, packs_live; /* of all packs; and of the payloads that count in them */
    uint64_t stubs;
};

/* Counts `text` bytes that share an extent. */
static void count_extent(struct dir_counter *dir, const struct extent *extent, uint64_t text,
                         enum upkeep_claim claim)
{
    struct statistics *statistics = dir->statistics;
    uint64_t *marks = &dir->directory->marks;
    if (extent->kind == EXTENT_HOLE)
        return;
    struct side_file_use *book = extent->book ? counter_book(dir->counter, extent->book) : NULL;
    struct text_usage *usage = book                         ? &book->usage
                               : extent->kind == EXTENT_RAW ? &statistics->raw
                                                            : &statistics->deflated;
    usage->text += text;
    usage->payload += extent->length;
    if (book)
        book->referenced = true;
    if (claim == CLAIM_NONE)
        return;
    /* One that is not in the list may have been made since. */
    const struct codebook *unlisted;
    if (extent->book && !statistics->missing && (!book || book->missing))
        statistics->missing =
            side_files_codebook(dir->counter->store, extent->book, &unlisted) == -ENOLINK;
    *marks |= book ? statistics_book_mark(statistics, book) : MARK_BOOKLESS;
    *marks |= encoding_is_old(extent->evidence) ? MARK_OLD_EVIDENCE : 0;
    dir->directory->weight += text;

    uint32_t text_size = (uint32_t)MIN(text, BLOCK_TEXT_SIZE);
    if (claim == CLAIM_LATER) {
        statistics->recent += block_is_fresh(extent, text_size) ? text : 0;
    } else if (block_is_misfit(extent, text_size, book)) {
        *marks |= MARK_MISFIT;
        statistics->misfit += text;
    } else if (claim == CLAIM_FULL && block_is_fresh(extent, text_size)) {
        *marks |= MARK_FRESH;
        statistics->fresh += text;
        dir->gain += extent->length * FRESH_GAIN_PERCENT / 100;
    }
}

static void count_member(struct dir_counter *dir, const struct member *member,
                         enum upkeep_claim claim)
{
    dir->statistics->original += member->size;
    dir->statistics->packed_files++;
    dir->packs_live += member->extent.length;
    count_extent(dir, &member->extent, member->size, claim);
    if (claim == CLAIM_FULL &&
        block_is_fresh(&member->extent, (uint32_t)MIN(member->size, BLOCK_TEXT_SIZE)))
        dir->directory->marks |= MARK_GATHER;
}

static int count_blocks(struct dir_counter *dir, struct stored_file *stored_file,
                        enum upkeep_claim claim, uint64_t *payload)
{
    uint64_t size = stored_file->slot.size, blocks = blocks_in(size);
    for (uint64_t index = 0; index < blocks;) {
        struct extent extent;
        int64_t count = stored_file_extent(stored_file, index, &extent);
        if (count < 0 || job_cancel_error(dir->counter->job) < 0)
            return count < 0 ? (int)count : -ECANCELED;
        uint64_t end = MIN(index + (uint64_t)count, blocks);
        count_extent(dir, &extent, MIN(end * BLOCK_TEXT_SIZE, size) - index * BLOCK_TEXT_SIZE,
                     claim);
        *payload += extent.length;
        index = end;
    }
    return 0;
}

static int count_stored_file(struct dir_counter *dir, const struct walk_entry *entry,
                             struct stored_file *stored_file)
{
    struct statistics *statistics = dir->statistics;
    uint64_t size = (uint64_t)stored_file->status.st_size, use = disk_use_of(&stored_file->status);
    enum upkeep_claim claim =
        dir->left_alone ? CLAIM_NONE
                        : claim_of_file(dir->work_filter, dir->edited, entry, stored_file);
    dir->directory->marks |= claim == CLAIM_NONE    ? MARK_COPIES
                             : claim == CLAIM_LATER ? MARK_RECENT
                                                    : 0;
    uint64_t payload = 0, dead_space = dead_space_of(stored_file);
    int error = 0;
    if (stored_file->form == FORM_MEMBER) {
        count_member(dir, stored_file->member, claim);
        dir->stubs++;
    } else {
        error = count_blocks(dir, stored_file, claim, &payload);
        statistics->original += stored_file->slot.size;
    }
    statistics->parts.streams += payload;
    statistics->parts.dead += dead_space;
    statistics->parts.tables += size - MIN(size, payload + dead_space);
    if (error < 0 || claim != CLAIM_FULL)
        return error;
    bool gatherable = gather_accepts(stored_file, entry->stored);
    dir->loose_files += gatherable;
    dir->gain += gatherable ? use - MIN(use, payload) : MIN(dead_space, use);
    if (stored_file_has_dead_space(dir->work_filter, stored_file))
        dir->directory->marks |= MARK_DEAD_SPACE;
    return 0;
}

/* A member supersedes it. Until it has been removed, a backup may show it. */
static void count_needless_file(struct dir_counter *dir, const struct stat *status)
{
    dir->statistics->parts.dead += (uint64_t)status->st_size;
    dir->gain += disk_use_of(status);
    dir->has_needless_file = true;
}

static int count_backing_entry(void *context, const struct walk_entry *entry)
{
    struct dir_counter *dir = context;
    struct statistics *statistics = dir->statistics;
    if (S_ISDIR(entry->status.st_mode) || entry->member)
        return 0;
    int result = links_claim(&dir->counter->links, &entry->status, NULL);
    if (result <= 0)
        return result;
    statistics->disk_use += disk_use_of(&entry->status);
    dir->directory->weight += FILE_WORK;
    if (!S_ISREG(entry->status.st_mode)) {
        statistics->others++;
        return 0;
    }
    statistics->stored += (uint64_t)entry->status.st_size;
    const struct listing_entry *shown = listing_find(&dir->view, entry->stored);
    if (shown && shown->member) {
        count_needless_file(dir, &entry->status);
        return 0;
    }
    struct stored_file stored_file;
    result = entry_open(entry, &stored_file);
    if (result == 0) {
        result = count_stored_file(dir, entry, &stored_file);
        stored_file_close(&stored_file);
    }
    if (result == -EMEDIUMTYPE)
        statistics->parts.other += (uint64_t)entry->status.st_size;
    if (is_unreadable(result) && path_is_sync_tools(entry->path) &&
        (result == -EMEDIUMTYPE || dir->left_alone))
        return 0;
    statistics->files++;
    statistics->damaged += result == -EBADMSG;
    /* The writer has just changed or removed it, which is no fault. */
    return result == -ESTALE || result == -ENOENT ? 0 : result;
}

/* Packs, whether or not they can be read, and their markers and tombstones. */
static int count_inner_names(struct dir_counter *dir)
{
    struct listing listing;
    int error = listing_read(dir->backing_dir.fd, true, &listing);
    for (size_t i = 0; i < listing.count && !error; i++) {
        const char *stored = listing.entries[i].name;
        struct name name;
        struct inner_name inner;
        struct stat status;
        if (name_from_stored(stored, &name))
            continue;
        if (inner_name_parse(stored, &inner)) {
            dir->packs += inner.kind == INNER_PACK;
            dir->has_own_removal |= inner.kind == INNER_TOMBSTONE &&
                                    inner.version.stamps[0].replica == dir->counter->store->replica;
        }
        if (dir->work_filter->partial ||
            fstatat(dir->backing_dir.fd, stored, &status, AT_SYMLINK_NOFOLLOW) < 0 ||
            !S_ISREG(status.st_mode))
            continue;
        dir->packs_size += (uint64_t)status.st_size;
        dir->statistics->disk_use += disk_use_of(&status);
    }
    listing_free(&listing);
    return error;
}

/* Counts the bytes that are not live payloads: `live` members' share of the index, and the rest as
 * dead. Returns the sum of all payloads. */
static uint64_t count_pack(struct dir_counter *dir, const struct pack *pack, size_t live)
{
    uint64_t payloads = 0;
    for (size_t i = 0; i < pack->count; i++) {
        const struct extent *extent = &pack->members[i].extent;
        payloads += extent->length;
        if (extent->book && (i == 0 || extent->book != pack->members[i - 1].extent.book)) {
            struct side_file_use *book = statistics_book(dir->statistics, extent->book);
            if (book)
                book->referenced = true;
        }
    }
    uint64_t size = (uint64_t)pack->status.st_size, index = size - MIN(size, payloads);
    uint64_t tables = live >= pack->count ? index : index / pack->count * live;
    tables = MIN(tables, dir->packs_size);
    dir->statistics->parts.tables += tables;
    dir->packs_size -= tables;
    return payloads;
}

/* Returns 1 if a pack is worth replacing. */
static int count_packs(struct dir_counter *dir)
{
    const struct pack_set *set = dir->view.packs;
    struct pack_use *uses = calloc(pack_set_count(set) + 1, sizeof *uses);
    if (!uses)
        return -ENOMEM;
    for (size_t i = 0; i < dir->view.count; i++) {
        const struct listing_entry *entry = &dir->view.entries[i];
        if (!entry->member)
            continue;
        struct pack_use *use = &uses[entry->pack - pack_set_at(set, 0)];
        use->live_members++;
        use->live_bytes += entry->member->extent.length;
        dir->statistics->files++;
        dir->directory->weight += FILE_WORK;
        count_member(dir, entry->member,
                     dir->left_alone
                         ? CLAIM_NONE
                         : claim_of_version(dir->work_filter, dir->edited, dir->counter->store,
                                            &entry->member->identity.version));
    }
    bool due = packs_merge_size(dir->work_filter, set) > 0;
    for (size_t i = 0; i < pack_set_count(set); i++) {
        const struct set_pack *each = pack_set_at(set, i);
        dir->statistics->missing |= each->error == -ENOLINK && !dir->left_alone;
        if (!each->pack)
            continue;
        uses[i].dead_bytes = count_pack(dir, each->pack, uses[i].live_members) - uses[i].live_bytes;
        due |= pack_is_wasteful(dir->work_filter, each->pack, &uses[i]);
    }
    for (size_t i = 0; i < LIST_COUNT(set->format1_packs, struct set_pack); i++) {
        const struct pack *pack = LIST_ITEMS(set->format1_packs, struct set_pack)[i].pack;
        if (pack)
            count_pack(dir, pack, i == 0 ? dir->stubs : 0);
        dir->directory->marks |= MARK_FORMAT1;
    }
    free(uses);
    return due || (set->orphans.size > 0 && !dir->work_filter->thrifty);
}

/* Upkeep replaces packs only where its own copy has had a hand. */
static int judge_packs(struct dir_counter *dir)
{
    struct statistics *statistics = dir->statistics;
    struct tree_dir *directory = dir->directory;
    statistics->stored += dir->packs_size;
    int due = count_packs(dir);
    uint64_t live = MIN(dir->packs_live, dir->packs_size), dead = dir->packs_size - live;
    statistics->parts.packs += live;
    statistics->parts.dead += dead;
    dir->gain += directory->marks & MARK_FORMAT1 ? 0 : dead;
    bool ours =
        !dir->work_filter->thrifty || dir->edited || dir->has_own_removal || dir->loose_files > 0;
    if (ours && (due > 0 || dir->has_needless_file))
        directory->marks |= MARK_GATHER;
    if (dir->left_alone) {
        directory->marks |= dir->packs > 0 || (directory->marks & MARK_FORMAT1) ? MARK_COPIES : 0;
        return MIN(due, 0);
    }
    dir->left_alone = directory->incomplete = pack_set_fault(dir->view.packs) != NULL;
    return due < 0
               ? due
               : backing_dir_report_packs(&dir->backing_dir, directory->path, dir->counter->job);
}

static int count_contents(struct dir_counter *dir)
{
    const char *path = dir->directory->path;
    int error = root_open(&(struct tree_root){dir->counter->store, -1, &dir->counter->trail}, path,
                          &dir->backing_dir);
    if (!error && !dir->work_filter->partial)
        error = view_list(&dir->backing_dir, &dir->view);
    if (!error)
        error = backing_dir_each_loose(&dir->backing_dir, path, dir->counter->job,
                                       count_backing_entry, dir);
    if (!error)
        error = count_inner_names(dir);
    if (!error && !dir->work_filter->partial)
        error = judge_packs(dir);
    listing_free(&dir->view);
    backing_dir_close(&dir->backing_dir);
    return error;
}

int count_directory(struct statistics_counter *counter, struct tree_dir *directory)
{
    struct statistics *statistics = counter->statistics;
    struct changes *changes = counter->work_filter->changes;
    struct dir_counter dir = {counter,
                              statistics,
                              counter->work_filter,
                              directory,
                              .edited = changes && changes_were_noted(changes, directory->path),
                              .left_alone = directory_is_sync_tools(directory->path)};
    statistics->directories++;
    statistics->directory_use += disk_use_of(&directory->status);
    statistics->disk_use += disk_use_of(&directory->status);
    int error = count_contents(&dir);
    directory->marks |= dir.edited ? MARK_EDITED : 0;
    if (loose_files_are_due(dir.work_filter, dir.loose_files, dir.packs))
        directory->marks |= MARK_GATHER;
    if (dir.left_alone)
        directory->marks &= MARK_COPIES;
    else
        statistics->gain += dir.gain;
    return error;
}
