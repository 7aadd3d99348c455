#include "fs/store/disk/view.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/store/disk/format1.h"
#include "fs/store/disk/header.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"

#define CONFLICT_MARK ".conflict-"
#define CONFLICT_DIGITS 8
#define EXTENSION_MAX 16

struct name conflict_name(const struct member *member)
{
    const char *name = member->name, *dot = strrchr(name, '.');
    const char *extension = dot && dot > name && strlen(dot) <= EXTENSION_MAX ? dot : "";
    size_t room = NAME_MAX - strlen(CONFLICT_MARK) - CONFLICT_DIGITS - strlen(extension);
    size_t stem = MIN(strlen(name) - strlen(extension), room);
    while (stem > 1 && ((uint8_t)name[stem] & 0xc0) == 0x80)
        stem--;
    struct name out;
    snprintf(out.text, sizeof out.text, "%.*s" CONFLICT_MARK "%08" PRIx32 "%s", (int)stem, name,
             (uint32_t)member_key(member), extension);
    return out;
}

/* How a backing entry stands to the members of its name. */
enum backing_kind {
    BACKING_VERSIONED,
    BACKING_EMPTY,      /* never written, so that any member with text has more to say */
    BACKING_LOST_STUB,  /* it was migrated, and a copy has kept it */
    BACKING_UNREADABLE, /* probably an edit of the member, which must not pass for the latest */
    BACKING_UNRELATED,  /* a foreign file, or no regular file */
};

struct backing_facts {
    enum backing_kind kind;
    struct identity identity;
};

static struct backing_facts judge_header(const struct backing_dir *backing_dir, const char *stored,
                                         const struct stat *status, struct bytes start)
{
    const struct set_pack *pack;
    const struct member *stubbed =
        is_stub(start) ? pack_set_find_stub(backing_dir->packs, stored, &pack) : NULL;
    if (stubbed)
        return (struct backing_facts){
            BACKING_VERSIONED, identity_derive(status->st_ino, stubbed->size, stubbed->mtime)};
    if (is_stub(start) || (start.size == EMPTY_LENGTH && bytes_all_zero(start)))
        return (struct backing_facts){.kind = is_stub(start) ? BACKING_LOST_STUB : BACKING_EMPTY};
    struct header header;
    header_parse(start, &header);
    if (header.newest < 0 || header.states[!header.newest] > SLOT_VALID)
        return (struct backing_facts){
            .kind = header.ours || bytes_all_zero(start) ? BACKING_UNREADABLE : BACKING_UNRELATED};
    const struct slot *slot = &header.slots[header.newest];
    return (struct backing_facts){BACKING_VERSIONED,
                                  slot->identity.id
                                      ? slot->identity
                                      : identity_derive(status->st_ino, slot->size, slot->mtime)};
}

/* Returns -ENOENT if the entry has gone. */
static int read_facts(const struct backing_dir *backing_dir, const char *stored,
                      const struct stat *known, struct backing_facts *out)
{
    uint8_t start[HEADER_SIZE];
    struct stat status;
    *out = (struct backing_facts){.kind = S_ISREG(known->st_mode) ? BACKING_UNREADABLE
                                                                  : BACKING_UNRELATED};
    if (!S_ISREG(known->st_mode))
        return 0;
    int fd = store_open_file(backing_dir->store, backing_dir->fd, stored, O_RDONLY, &status);
    if (fd < 0)
        return fd == -EACCES || fd == -EBADMSG || fd == -EIO ? 0 : fd;
    ssize_t size = storage->read(fd, (struct buffer){start, sizeof start}, 0);
    /* A passing error must not hide a conflict from whoever is about to remove the name. */
    if (size < 0)
        size = storage->read(fd, (struct buffer){start, sizeof start}, 0);
    close(fd);
    if (size >= 0)
        *out = judge_header(backing_dir, stored, &status, bytes_of(start, (size_t)size));
    return 0;
}

/* A loose file that another program has moved here says nothing by its age. */
static bool supersedes_loose(const struct member *member, const struct identity *loose)
{
    const struct identity *own = &member->identity;
    bool belongs =
        loose->id == own->id || loose->name == 0 || loose->name == place_hash(member->name);
    return belongs && identity_includes(own, loose) &&
           !version_equals(&own->version, &loose->version);
}

static uint64_t changed_at(const struct member *member)
{
    return member->identity.version.stamps[0].time;
}

/* Of two copies of one version, the first counts. */
static bool supersedes_member(const struct placed_member *a, const struct placed_member *b)
{
    const struct identity *first = &a->member->identity, *second = &b->member->identity;
    if (version_equals(&first->version, &second->version))
        return a < b;
    return identity_includes(first, second) && changed_at(a->member) > changed_at(b->member);
}

static bool ranks_above(const struct member *a, const struct member *b)
{
    if ((a->size == 0) != (b->size == 0))
        return a->size != 0;
    return changed_at(a) != changed_at(b) ? changed_at(a) > changed_at(b)
                                          : member_key(a) > member_key(b);
}

/* Returns the member that would hold the name, or NULL. */
static struct placed_member *judge_members(struct placed_member *members, size_t count)
{
    struct placed_member *best = NULL;
    for (struct placed_member *each = members; each < members + count; each++) {
        for (const struct placed_member *other = members; other < members + count; other++) {
            if (each->standing == STANDING_CONFLICT && other->standing != STANDING_REMOVED &&
                supersedes_member(other, each))
                each->standing = STANDING_SUPERSEDED;
        }
        if (each->standing == STANDING_CONFLICT &&
            (!best || ranks_above(each->member, best->member)))
            best = each;
    }
    return best;
}

/* Returns whether the backing entry holds the name. */
static bool judge_backing(const struct backing_facts *facts, struct placed_member *members,
                          size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (members[i].standing == STANDING_CONFLICT &&
            (facts->kind == BACKING_LOST_STUB ||
             (facts->kind == BACKING_EMPTY && members[i].member->size > 0) ||
             (facts->kind == BACKING_VERSIONED &&
              supersedes_loose(members[i].member, &facts->identity))))
            return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (members[i].standing != STANDING_CONFLICT)
            continue;
        if (facts->kind == BACKING_UNREADABLE)
            members[i].standing = STANDING_COVERED;
        else if (facts->kind == BACKING_VERSIONED &&
                 identity_includes(&facts->identity, &members[i].member->identity))
            members[i].standing = STANDING_SUPERSEDED;
    }
    return true;
}

/* Two copies can each pack the same empty file, and it is no loss. One that does not show must hide
 * nothing either, since replacing its pack drops it. */
static void drop_empty_conflicts(struct placed_member *members, size_t count,
                                 const struct placed_member *spared)
{
    for (struct placed_member *each = members; each < members + count; each++) {
        if (each != spared && each->standing == STANDING_CONFLICT && each->member->size == 0)
            each->standing = STANDING_SUPERSEDED;
    }
}

/* Takes a view with its members, and its backing entry if any. */
static int judge(const struct backing_dir *backing_dir, const char *stored, struct name_view *view)
{
    struct placed_member *members = LIST_ITEMS(view->members, struct placed_member);
    size_t count = LIST_COUNT(view->members, struct placed_member);
    view->backing_holds = view->has_backing;
    if (count == 0)
        return 0;
    struct placed_member *best = judge_members(members, count);
    drop_empty_conflicts(members, count, best);
    if (view->has_backing) {
        struct backing_facts facts;
        int error = read_facts(backing_dir, stored, &view->backing, &facts);
        if (error && error != -ENOENT)
            return error;
        view->has_backing = !error;
        view->backing_holds = !error && judge_backing(&facts, members, count);
    }
    if (best && !view->backing_holds)
        best->standing = STANDING_HOLDER;
    drop_empty_conflicts(members, count, NULL);
    return 0;
}

static int add_member(struct sink *list, struct set_pack *pack, const struct member *member)
{
    bool removed = pack->removed[member - pack->pack->members];
    return LIST_ADD(*list, struct placed_member, pack, member,
                    removed ? STANDING_REMOVED : STANDING_CONFLICT);
}

static int find_members(const struct pack_set *set, const char *stored, struct sink *out)
{
    for (size_t i = 0; i < pack_set_count(set); i++) {
        struct set_pack *each = pack_set_at(set, i);
        const struct member *member = each->pack ? pack_find(each->pack, stored) : NULL;
        for (; member && member < each->pack->members + each->pack->count &&
               strcmp(member->name, stored) == 0;
             member++)
            add_member(out, each, member);
    }
    return sink_error(out);
}

/* Where the file system would answer to another spelling, only its listing tells the true one. */
static int find_backing(const struct backing_dir *backing_dir, const char *stored,
                        struct name_view *view)
{
    int error = error_of(fstatat(backing_dir->fd, stored, &view->backing, AT_SYMLINK_NOFOLLOW));
    view->has_backing = !error;
    if (error || !backing_dir->store->folds_case)
        return error == -ENOENT ? 0 : error;
    struct listing listing = {0};
    int fd = storage_open_directory(backing_dir->fd, ".");
    error = fd < 0 ? fd : listing_read(fd, true, &listing);
    view->has_backing = listing_find(&listing, stored) != NULL;
    view->taken = !view->has_backing;
    listing_free(&listing);
    if (fd >= 0)
        close(fd);
    return error;
}

static int view_known_name(const struct backing_dir *backing_dir, const char *stored,
                           struct name_view *out)
{
    *out = (struct name_view){0};
    int error = find_backing(backing_dir, stored, out);
    if (!error)
        error = find_members(backing_dir->packs, stored, &out->members);
    return error ? error : judge(backing_dir, stored, out);
}

int view_name_in(const struct backing_dir *backing_dir, struct pack_set *packs, const char *stored,
                 struct name_view *out)
{
    return view_known_name(&(struct backing_dir){backing_dir->store, backing_dir->fd, packs},
                           stored, out);
}

int view_name(struct backing_dir *backing_dir, const char *stored, struct name_view *out)
{
    *out = (struct name_view){0};
    /* A pack comes before its loose files go, so the packs are looked at second. */
    int error = find_backing(backing_dir, stored, out);
    if (!error)
        error = backing_dir_load_packs(backing_dir, false);
    if (!error)
        error = find_members(backing_dir->packs, stored, &out->members);
    /* The writer knows of its own packs. A reader makes sure before it says that a file is gone. */
    if (!error && !out->has_backing && out->members.size == 0 && !backing_dir->store->writable &&
        (error = backing_dir_load_packs(backing_dir, true)) == 0)
        error = find_members(backing_dir->packs, stored, &out->members);
    return error ? error : judge(backing_dir, stored, out);
}

/* A removed member counts only if there is no other. */
void name_view_history(const struct name_view *view, struct identity *identity)
{
    uint32_t kept = 0;
    bool mixed = false;
    for (size_t i = 0; i < LIST_COUNT(view->members, struct placed_member); i++) {
        const struct placed_member *each = &LIST_ITEMS(view->members, struct placed_member)[i];
        const struct identity *past = &each->member->identity;
        if (each->standing == STANDING_CONFLICT)
            continue;
        version_merge(&identity->version, &past->version);
        if (past->directory != 0 && each->standing == STANDING_REMOVED) {
            identity->directory = past->directory;
        } else if (past->directory != 0 && past->directory != kept) {
            mixed |= kept != 0;
            kept = past->directory;
        }
    }
    if (kept != 0)
        identity->directory = mixed ? 0 : kept;
}

void name_view_free(struct name_view *view)
{
    sink_free(&view->members);
}

static const struct placed_member *
find_standing(const struct name_view *view, enum standing standing, const struct member *wanted)
{
    for (size_t i = 0; i < LIST_COUNT(view->members, struct placed_member); i++) {
        const struct placed_member *each = &LIST_ITEMS(view->members, struct placed_member)[i];
        if (each->standing == standing && (!wanted || each->member == wanted))
            return each;
    }
    return NULL;
}

static int give_member(const struct placed_member *placed, struct dir_entry *out)
{
    if (!placed)
        return -ENOENT;
    out->pack = placed->pack;
    out->member = placed->member;
    member_stat(placed->pack->pack, placed->member, &out->status);
    return 0;
}

/* The name may have been cut, so the member is found by its key. */
int view_find_conflict(const struct backing_dir *backing_dir, const char *stored,
                       struct dir_entry *out)
{
    int error = -ENOENT;
    if (!backing_dir->packs || !strstr(stored, CONFLICT_MARK))
        return error;
    for (size_t i = 0; i < pack_set_count(backing_dir->packs) && error == -ENOENT; i++) {
        const struct pack *pack = pack_set_at(backing_dir->packs, i)->pack;
        for (size_t at = 0; pack && at < pack->count && error == -ENOENT; at++) {
            const struct member *member = &pack->members[at];
            struct name_view view;
            if (member->name[0] != stored[0] || strcmp(conflict_name(member).text, stored) != 0)
                continue;
            error = view_known_name(backing_dir, member->name, &view);
            if (!error)
                error = give_member(find_standing(&view, STANDING_CONFLICT, member), out);
            name_view_free(&view);
        }
    }
    return error;
}

int view_find(struct backing_dir *backing_dir, const char *stored, struct dir_entry *out)
{
    struct name_view view;
    int error = view_name(backing_dir, stored, &view);
    *out = (struct dir_entry){.status = view.backing, .has_backing = view.has_backing};
    if (!error && !view.backing_holds)
        error = give_member(find_standing(&view, STANDING_HOLDER, NULL), out);
    name_view_free(&view);
    if (error == -ENOENT)
        error = view_find_conflict(backing_dir, stored, out);
    const struct set_pack *fault =
        error == -ENOENT && backing_dir->packs ? pack_set_fault(backing_dir->packs) : NULL;
    return fault ? fault->error : error;
}

struct view_builder {
    struct backing_dir *backing_dir;
    struct sink entries, names;
};

/* Until all names are in, an entry's name is NULL. */
static void add_entry(struct view_builder *builder, const char *stored, struct listing_entry entry)
{
    entry.name = NULL;
    list_add(&builder->entries, &entry, sizeof entry);
    sink_put(&builder->names, stored, strlen(stored) + 1);
}

static void add_member_entry(struct view_builder *builder, const char *stored,
                             const struct placed_member *placed)
{
    add_entry(builder, stored,
              (struct listing_entry){NULL, placed->member->identity.id, DT_REG, placed->pack,
                                     placed->member});
}

/* A real entry of that name comes first, as it does in view_find. */
static int add_conflict(struct view_builder *builder, const struct placed_member *placed)
{
    struct name name = conflict_name(placed->member);
    struct name_view view;
    int error = view_known_name(builder->backing_dir, name.text, &view);
    if (!error && !view.backing_holds && !find_standing(&view, STANDING_HOLDER, NULL))
        add_member_entry(builder, name.text, placed);
    name_view_free(&view);
    return error;
}

/* Adds all that shows for a name that members have. `backing` may be NULL. */
static int add_name(struct view_builder *builder, const struct listing_entry *backing,
                    const struct placed_member *members, size_t count)
{
    const char *stored = members->member->name;
    if (!backing && count == 1) {
        if (members->standing != STANDING_REMOVED)
            add_member_entry(builder, stored, members);
        return 0;
    }
    struct name_view view;
    int error = view_known_name(builder->backing_dir, stored, &view);
    if (!error && view.backing_holds)
        add_entry(builder, stored,
                  (struct listing_entry){.inode = view.backing.st_ino,
                                         .type = IFTODT(view.backing.st_mode)});
    /* It was packed just now, and the pack that has it may not be in the set. */
    if (!error && backing && !view.has_backing)
        error = -ESTALE;
    for (size_t i = 0; !error && i < LIST_COUNT(view.members, struct placed_member); i++) {
        const struct placed_member *each = &LIST_ITEMS(view.members, struct placed_member)[i];
        if (each->standing == STANDING_HOLDER)
            add_member_entry(builder, stored, each);
        else if (each->standing == STANDING_CONFLICT)
            error = add_conflict(builder, each);
    }
    name_view_free(&view);
    return error;
}

static int compare_members(const void *a, const void *b)
{
    return strcmp(((const struct placed_member *)a)->member->name,
                  ((const struct placed_member *)b)->member->name);
}

/* A file that was removed or replaced while open must not be listed, searched or packed under the
 * name that it lingers by. One that the user has called so says that in its header. */
static bool is_removed(const struct backing_dir *backing_dir, const char *stored)
{
    struct stat status;
    struct backing_facts facts;
    if (!backing_dir->store->remote || !name_is_for_removed(stored))
        return false;
    int error = error_of(fstatat(backing_dir->fd, stored, &status, AT_SYMLINK_NOFOLLOW));
    if (!error)
        error = read_facts(backing_dir, stored, &status, &facts);
    if (error || !S_ISREG(status.st_mode))
        return error == -ENOENT;
    return facts.kind == BACKING_UNRELATED ||
           (facts.identity.name != 0 && facts.identity.name != place_hash(stored));
}

/* Goes through the backing entries and the members together, both in order of names. */
static int merge(struct view_builder *builder, const struct listing *backing,
                 const struct placed_member *members, size_t count)
{
    int error = 0;
    for (size_t b = 0, m = 0; !error && (b < backing->count || m < count);) {
        int order = b == backing->count ? 1
                    : m == count        ? -1
                                        : strcmp(backing->entries[b].name, members[m].member->name);
        const struct listing_entry *entry = order <= 0 ? &backing->entries[b++] : NULL;
        struct name name;
        size_t first = m;
        while (order >= 0 && m < count &&
               (m == first || compare_members(&members[first], &members[m]) == 0))
            m++;
        if (m > first)
            error = add_name(builder, entry, members + first, m - first);
        else if (entry && name_from_stored(entry->name, &name) &&
                 !is_removed(builder->backing_dir, entry->name))
            add_entry(builder, entry->name, *entry);
    }
    return error ? error : builder->entries.failed || builder->names.failed ? -ENOMEM : 0;
}

static int list_once(struct backing_dir *backing_dir, struct listing *out)
{
    struct view_builder builder = {.backing_dir = backing_dir};
    struct listing backing;
    struct sink members = {0};
    int error = backing_dir_read(backing_dir, &backing);
    for (size_t i = 0; !error && i < pack_set_count(backing_dir->packs); i++) {
        struct set_pack *each = pack_set_at(backing_dir->packs, i);
        for (size_t at = 0; each->pack && at < each->pack->count && !error; at++)
            error = add_member(&members, each, &each->pack->members[at]);
    }
    if (!error && pack_set_count(backing_dir->packs) > 1)
        LIST_SORT(members, struct placed_member, compare_members);
    if (!error)
        error = merge(&builder, &backing, LIST_ITEMS(members, struct placed_member),
                      LIST_COUNT(members, struct placed_member));
    sink_free(&members);
    listing_free(&backing);
    *out = (struct listing){LIST_ITEMS(builder.entries, struct listing_entry),
                            error ? 0 : LIST_COUNT(builder.entries, struct listing_entry),
                            (char *)builder.names.data, pack_set_hold(backing_dir->packs)};
    const char *name = out->names;
    bool sorted = true;
    for (size_t i = 0; i < out->count; i++, name += strlen(name) + 1) {
        out->entries[i].name = name;
        sorted &= i == 0 || strcmp(out->entries[i - 1].name, name) < 0;
    }
    if (!sorted)
        LIST_SORT(builder.entries, struct listing_entry, listing_compare_entries);
    return error;
}

int view_list(struct backing_dir *backing_dir, struct listing *out)
{
    if (!backing_dir->store)
        return listing_read(backing_dir->fd, true, out);
    int error = list_once(backing_dir, out);
    for (int tries = 1; error == -ESTALE && tries < STALE_TRIES; tries++) {
        listing_free(out);
        error = list_once(backing_dir, out);
    }
    return error;
}
