#include "fs/store/write/tombstone.h"

#include <assert.h>
#include <errno.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"

int make_inner_name(const struct location *location, const struct inner_name *inner)
{
    const struct store *store = location->backing_dir.store;
    int fd = storage->create(location->backing_dir.fd, inner_name_write(inner).text,
                             store->inner.st_mode & DEFFILEMODE);
    if (fd < 0)
        return fd == -EEXIST ? 0 : fd;
    /* It holds nothing, so who owns it matters only to a backup that the store's owner makes. */
    (void)store_give_to_owner(store, fd);
    close(fd);
    return 0;
}

static int remove_name(const struct location *location, const char *stored)
{
    int error = storage->remove(location->backing_dir.fd, stored, false);
    return error == -ENOENT ? 0 : error;
}

/* Removes the files of a list's names from `first` on. */
static int remove_inner_names(const struct location *location, const struct sink *names,
                              size_t first)
{
    int error = 0;
    for (size_t i = first; i < LIST_COUNT(*names, struct inner_name) && !error; i++)
        error =
            remove_name(location, inner_name_write(&LIST_ITEMS(*names, struct inner_name)[i]).text);
    return error;
}

/* They would take effect once the marker that voids them is gone. */
static int remove_void_tombstones(const struct location *location, const struct set_pack *pack)
{
    int error = 0;
    for (size_t i = 0; i < LIST_COUNT(pack->tombstones, struct inner_name) && !error; i++) {
        const struct inner_name *tombstone = &LIST_ITEMS(pack->tombstones, struct inner_name)[i];
        if (tombstone_is_void(pack, tombstone))
            error = remove_name(location, inner_name_write(tombstone).text);
    }
    return error;
}

int remove_pack(struct location *location, const struct set_pack *pack)
{
    struct store *store = location->backing_dir.store;
    assert(rwlock_is_locked_exclusively(&store->nodes->names));
    int error = remove_void_tombstones(location, pack);
    if (!error)
        error = remove_inner_names(location, &pack->markers, 0);
    if (!error)
        error = remove_name(location, pack->name);
    store->pack_changes++;
    return error ? error : remove_inner_names(location, &pack->tombstones, 0);
}

static int renew_marker(const struct location *location, const struct set_pack *pack,
                        const struct inner_name *marker)
{
    int dir = location->backing_dir.fd, error = -ENOENT;
    if (pack->markers.size > 0)
        error = storage->rename(dir,
                                inner_name_write(LIST_ITEMS(pack->markers, struct inner_name)).text,
                                dir, inner_name_write(marker).text, 0);
    if (error == -ENOENT)
        error = make_inner_name(location, marker);
    return error ? error : remove_inner_names(location, &pack->markers, 1);
}

/* The set is brought up to date rather than read again, since a directory may lose all its members
 * one after another. Its void tombstones stay listed, so after dropping those it is read again. */
static int bury(struct location *location, struct set_pack *pack, const struct member *member)
{
    struct store *store = location->backing_dir.store;
    assert(rwlock_is_locked_exclusively(&store->nodes->names));
    if (pack->removed_count + 1 == pack->pack->count)
        return remove_pack(location, pack);
    struct inner_name tombstone = {INNER_TOMBSTONE, pack->id, .key = member_key(member)};
    for (size_t i = 0; i < LIST_COUNT(pack->markers, struct inner_name); i++)
        version_merge(&tombstone.version, &LIST_ITEMS(pack->markers, struct inner_name)[i].version);
    version_advance(&tombstone.version, store->replica, time_in_nanoseconds(time_now()));
    struct inner_name marker = {INNER_MARKER, pack->id, .version = tombstone.version};
    bool tidy = LIST_COUNT(pack->tombstones, struct inner_name) == pack->removed_count &&
                LIST_COUNT(pack->markers, struct inner_name) == 1;
    int error = tidy ? 0 : remove_void_tombstones(location, pack);
    if (!error)
        error = make_inner_name(location, &tombstone);
    if (!error)
        error = renew_marker(location, pack, &marker);
    if (!error) {
        pack->removed[member - pack->pack->members] = true;
        pack->removed_count++;
        pack->markers.size = 0;
        tidy &= list_add(&pack->markers, &marker, sizeof marker) == 0 &&
                list_add(&pack->tombstones, &tombstone, sizeof tombstone) == 0;
    }
    if (error || !tidy)
        store->pack_changes++;
    return error;
}

/* Those that do not show go first, lest a crash bring one to light. */
static int remove_versions(struct location *location, const char *stored,
                           const struct version *conflict, bool all)
{
    struct name_view view;
    int error = view_name(&location->backing_dir, stored, &view);
    const struct placed_member *members = LIST_ITEMS(view.members, struct placed_member);
    /* The conflict may be all that hides an old loose file. */
    if (!error && conflict && view.has_backing && !view.backing_holds)
        error = remove_name(location, stored);
    for (int standing = STANDING_SUPERSEDED; standing >= STANDING_HOLDER; standing--) {
        for (size_t i = 0; i < LIST_COUNT(view.members, struct placed_member) && !error; i++) {
            bool meant = conflict ? version_includes(conflict, &members[i].member->identity.version)
                                  : all || standing != STANDING_CONFLICT;
            if ((int)members[i].standing == standing && meant)
                error = bury(location, members[i].pack, members[i].member);
        }
    }
    name_view_free(&view);
    return error;
}

int remove_members(struct location *location)
{
    struct dir_entry hidden;
    int error = backing_dir_load_packs(&location->backing_dir, false);
    if (!error &&
        (error = view_find_conflict(&location->backing_dir, location->name.text, &hidden)) == 0)
        error = remove_conflict(location, hidden.member);
    return error && error != -ENOENT ? error
                                     : remove_versions(location, location->name.text, NULL, false);
}

int remove_all_members(struct location *location)
{
    return remove_versions(location, location->name.text, NULL, true);
}

int remove_conflict(struct location *location, const struct member *member)
{
    struct pack_set *held = pack_set_hold(location->backing_dir.packs);
    int error = remove_versions(location, member->name, &member->identity.version, false);
    pack_set_release(held);
    return error;
}

static bool removes_a_member(const struct pack_set *set, const struct inner_name *orphan)
{
    for (size_t i = 0; i < pack_set_count(set) && orphan->kind == INNER_TOMBSTONE; i++) {
        const struct set_pack *each = pack_set_at(set, i);
        for (size_t at = 0; each->removed_count > 0 && at < each->pack->count; at++) {
            if (each->removed[at] && member_key(&each->pack->members[at]) == orphan->key)
                return true;
        }
    }
    return false;
}

int remove_orphans(struct location *location)
{
    int error = backing_dir_load_packs(&location->backing_dir, false);
    const struct pack_set *set = location->backing_dir.packs;
    for (size_t i = 0; !error && i < LIST_COUNT(set->orphans, struct inner_name); i++) {
        const struct inner_name *orphan = &LIST_ITEMS(set->orphans, struct inner_name)[i];
        if (!removes_a_member(set, orphan))
            error = remove_name(location, inner_name_write(orphan).text);
    }
    return error;
}
