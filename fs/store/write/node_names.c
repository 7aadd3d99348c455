/* Linking, removing and renaming. A member belongs to its name, so it becomes a loose file before
 * it gets another, and leaves a tombstone when it loses its own. The steps are so ordered that each
 * leaves a right view: the loose file is written, then the tombstone, and then the name changes. */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/format1.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/file_identity.h"
#include "fs/store/write/location.h"
#include "fs/store/write/loosen.h"
#include "fs/store/write/open_file.h"
#include "fs/store/write/tombstone.h"

/* A file that is kept open while it gets a new name, because gathering leaves open files alone. */
struct held_file {
    struct node *node;
    struct file *file; /* NULL unless it is a regular file that can be read */
    bool unversioned;  /* it could not be given a version for its new name */
    struct identity settled;
};

/* A stub that has lost its member must not meet another under its new name. */
static int refuse_lost_stub(struct store *store, struct node *node, int error)
{
    struct stat status;
    bool is_lost_stub =
        error == -EBADMSG && node_stat(store, node, &status) == 0 && status.st_size == STUB_LENGTH;
    return is_lost_stub ? error : 0;
}

static int hold_open(struct store *store, struct held_file *held)
{
    int error = S_ISREG(held->node->type) && !held->file
                    ? file_open(store, held->node, O_RDONLY, &held->file)
                    : 0;
    bool unreadable = is_unreadable(error) || error == -EACCES;
    return unreadable ? refuse_lost_stub(store, held->node, error) : error;
}

/* Somebody else's file, in a directory of ours, can be moved but not written. */
static int ready_to_move(struct store *store, struct held_file *held, struct node *parent,
                         const char *name, bool replaces)
{
    int error = hold_open(store, held);
    if (error || !held->file)
        return error;
    error = file_prepare_name(held->file, parent, name, replaces, &held->settled);
    held->unversioned = error == -EACCES;
    return held->unversioned ? 0 : error;
}

static void end_move(struct store *store, const struct held_file *held)
{
    if (held->file)
        node_let_linger(store, held->file);
    if (held->node)
        node_release(store, held->node, 1);
}

/* sshfs makes links but shows each name as a file of its own. Two such files, written at once,
 * would damage the one that they are. */
static int link_visibly(const struct location *from, const struct location *to)
{
    int dir = to->backing_dir.fd;
    struct stat status;
    int error = storage->link(from->backing_dir.fd, from->name.text, dir, to->name.text);
    storage_refresh(from->backing_dir.fd, from->name.text);
    storage_refresh(dir, to->name.text);
    if (error || !to->backing_dir.store->remote ||
        fstatat(dir, to->name.text, &status, AT_SYMLINK_NOFOLLOW) < 0 || status.st_nlink > 1)
        return error;
    error = storage->remove(dir, to->name.text, false);
    return error ? error : -EPERM;
}

static int link_at(struct location *from, struct node *node, struct location *to)
{
    struct store *store = from->backing_dir.store;
    struct dir_entry entry;
    int error = view_find(&to->backing_dir, to->name.text, &entry);
    if (error != -ENOENT)
        return error ? error : -EEXIST;
    node->retouches++;
    struct link *link = link_new(to->directory, to->name.text);
    error = link ? link_visibly(from, to) : -ENOMEM;
    node_note_change(store, node, 1);
    node_note_entries_change(store, to->directory);
    if (error)
        free(link);
    else
        node_add_name(store, node, link);
    return error;
}

static int link_in(struct store *store, struct node *node, struct node *parent, const char *name)
{
    assert(rwlock_is_locked_exclusively(&store->nodes->names));
    struct location from, to;
    struct dir_entry entry;
    int error = location_of(store, node, &from, &entry);
    if (error)
        return error == -ESTALE ? -ENOENT : error;
    error = location_in(store, parent, name, &to);
    if (!error) {
        error = link_at(&from, node, &to);
        location_release(&to);
    }
    location_release(&from);
    return error;
}

int node_link(struct store *store, struct node *node, struct node *parent, const char *name)
{
    if (!store->writable)
        return -EROFS;
    struct held_file held = {.node = node};
    node_hold(store, node);
    int error = node_type_below(store, parent, name)
                    ? -EEXIST
                    : ready_to_move(store, &held, parent, name, false);
    if (!error) {
        names_lock(store, true);
        store->moves++;
        error = link_in(store, node, parent, name);
        store->moves++;
        names_unlock(store);
    }
    end_move(store, &held);
    store_note_activity(store);
    return error;
}

/* A pack that cannot be read may hold anything, so it keeps its directory. */
static int remove_inner_files(struct store *store, int fd)
{
    struct backing_dir backing_dir = {store, fd, NULL};
    struct listing listing;
    struct name name;
    int error = view_list(&backing_dir, &listing);
    if (!error && (listing.count > 0 || pack_set_fault(listing.packs)))
        error = -ENOTEMPTY;
    listing_free(&listing);
    pack_set_release(backing_dir.packs);
    if (!error)
        error = listing_read(fd, true, &listing);
    /* The packs go before their tombstones, and the markers before the packs, by their names. */
    for (size_t i = 0; i < listing.count && !error; i++)
        error = name_from_stored(listing.entries[i].name, &name)
                    ? -ENOTEMPTY
                    : storage->remove(fd, listing.entries[i].name, false);
    listing_free(&listing);
    return error;
}

/* Empties a directory that holds nothing but dead packs, whatever its mode. */
static int clear_directory(const struct location *location, const struct stat *status)
{
    int dir = location->backing_dir.fd;
    const char *name = location->name.text;
    mode_t mode = status->st_mode & ALLPERMS;
    bool lent = geteuid() != 0 && (mode & S_IRWXU) != S_IRWXU &&
                storage->set_mode(dir, name, mode | S_IRWXU) == 0;
    int fd = storage_open_directory(dir, name);
    int error = fd < 0 ? -ENOTEMPTY : remove_inner_files(location->backing_dir.store, fd);
    if (fd >= 0)
        close(fd);
    int unrestored = lent ? storage->set_mode(dir, name, mode) : 0;
    if (unrestored)
        store_log(location->backing_dir.store, "%s: cannot restore mode %o: %s", name, mode,
                  strerror(-unrestored));
    return error;
}

static bool is_blocked_by_packs(int error, const struct location *location,
                                const struct stat *status)
{
    return (error == -ENOTEMPTY || error == -EEXIST) && S_ISDIR(status->st_mode) &&
           clear_directory(location, status) == 0;
}

static void note_removal(const struct location *location, const struct stat *status)
{
    node_remove_name(location->backing_dir.store, location->directory, location->name.text, status);
    node_note_entries_change(location->backing_dir.store, location->directory);
}

/* Network file systems keep an unlinked open file under a hidden name until it is closed. That
 * name is to appear in the inner directory, where it shows in no listing and blocks no rmdir. */
static int remove_backing(const struct location *location, const struct stat *status)
{
    struct store *store = location->backing_dir.store;
    int dir = location->backing_dir.fd;
    struct name aside = name_for_unfinished();
    if (store->remote && S_ISREG(status->st_mode) &&
        node_name_is_open(store, location->directory, location->name.text) &&
        storage->rename(dir, location->name.text, store->inner_fd, aside.text, 0) == 0) {
        storage->remove(store->inner_fd, aside.text, false);
        return 0;
    }
    int error = storage->remove(dir, location->name.text, S_ISDIR(status->st_mode));
    return is_blocked_by_packs(error, location, status)
               ? storage->remove(dir, location->name.text, true)
               : error;
}

/* Whatever does not show goes first, lest a crash bring it to light. Without room to make files of
 * the name's conflicts, the latest of them takes the name. */
static int remove_versions(struct location *location, const struct dir_entry *entry)
{
    if (entry->member && strcmp(entry->member->name, location->name.text) != 0)
        return remove_conflict(location, entry->member);
    int error = loosen_conflicts(location);
    error = error == -ENOSPC || error == -EDQUOT ? 0 : error;
    if (!error && entry->member && entry->has_backing)
        error = remove_backing(location, &entry->status);
    if (!error)
        error = remove_members(location);
    return error || entry->member ? error : remove_backing(location, &entry->status);
}

static int remove_entry(struct location *location, bool directory)
{
    assert(rwlock_is_locked_exclusively(&location->backing_dir.store->nodes->names));
    struct dir_entry entry;
    int error = view_find(&location->backing_dir, location->name.text, &entry);
    if (!error && directory != S_ISDIR(entry.status.st_mode))
        error = directory ? -ENOTDIR : -EISDIR;
    if (error)
        return error;
    struct pack_set *held = pack_set_hold(location->backing_dir.packs);
    error = remove_versions(location, &entry);
    pack_set_release(held);
    if (!error)
        note_removal(location, &entry.status);
    return error;
}

int node_remove(struct store *store, struct node *parent, const char *name, bool directory)
{
    struct location location;
    if (!store->writable)
        return -EROFS;
    names_lock(store, true);
    int error = location_in(store, parent, name, &location);
    if (!error) {
        error = remove_entry(&location, directory);
        location_release(&location);
    }
    names_unlock(store);
    store_note_activity(store);
    return error;
}

/* One end of a rename. */
struct rename_end {
    struct node *parent;
    const char *name;
    struct held_file held;
    struct location location;
    bool exists;
    bool taken; /* as in struct name_view */
    struct entry_status entry;
};

/* Returns -EAGAIN if the name has passed to another file than the one that was made ready. */
static int look_at_end(struct store *store, struct rename_end *end)
{
    int error = entry_stat(&end->location.backing_dir, end->location.name.text, &end->entry);
    end->exists = !error;
    if (error && error != -ENOENT)
        return error;
    bool same =
        end->held.node ? end->exists && node_is(store, end->held.node, &end->entry) : !end->exists;
    return same ? 0 : -EAGAIN;
}

/* If the file system takes the new name for another file's, renaming would destroy that one. In
 * the same directory it may be the file's own: see respell. */
static int check_spelling(const struct rename_end *from, struct rename_end *to, unsigned flags)
{
    struct name_view view;
    if (!to->location.backing_dir.store->folds_case)
        return 0;
    int error = view_name(&to->location.backing_dir, to->location.name.text, &view);
    to->taken = view.taken &&
                storage_refresh(to->location.backing_dir.fd, to->location.name.text) != -ENOENT;
    name_view_free(&view);
    bool may_be_own = from->parent == to->parent && !(flags & RENAME_EXCHANGE);
    return error ? error : to->taken && !may_be_own ? -EEXIST : 0;
}

static int check_ends(struct store *store, struct rename_end *from, struct rename_end *to,
                      unsigned flags)
{
    int error = look_at_end(store, from);
    if (!error)
        error = look_at_end(store, to);
    if (error)
        return error;
    if (to->exists && (flags & RENAME_NOREPLACE))
        return -EEXIST;
    if (to->exists && !to->entry.backing_inode && S_ISDIR(from->entry.status.st_mode) &&
        !(flags & RENAME_EXCHANGE))
        return -ENOTDIR;
    return from->entry.backing_inode ? check_spelling(from, to, flags) : -EAGAIN;
}

/* Only the file system knows which names it takes for one, and each spelling may have its own inode
 * number. Some also do nothing when asked to rename a file onto itself. So the file steps aside, to
 * a name that shows after a crash, and the new name was its own if that frees it. */
static int respell(const struct rename_end *from, const struct rename_end *to)
{
    int dir = from->location.backing_dir.fd;
    const char *old = from->location.name.text, *new = to->location.name.text;
    struct name aside;
    snprintf(aside.text, sizeof aside.text, "renaming-%016" PRIx64,
             store_new_id(from->location.backing_dir.store));
    int error = storage->rename(dir, old, dir, aside.text, 0);
    if (error)
        return error;
    error = storage_refresh(dir, new);
    if (error == -ENOENT)
        error = storage->rename(dir, aside.text, dir, new, 0);
    else if (!error)
        error = -EEXIST;
    if (error && storage->rename(dir, aside.text, dir, old, 0) != 0)
        store_log(from->location.backing_dir.store, "%s: could not be renamed, and is left as %s",
                  from->name, aside.text);
    return error;
}

static int rename_entry(const struct rename_end *from, const struct rename_end *to, unsigned flags)
{
    if (to->taken)
        return respell(from, to);
    return storage->rename(from->location.backing_dir.fd, from->location.name.text,
                           to->location.backing_dir.fd, to->location.name.text, flags);
}

/* The members of a name that passes to a file with no version have to be removed outright. */
static int remove_replaced(struct rename_end *end, const struct held_file *newcomer)
{
    return newcomer->file && !newcomer->unversioned ? 0 : remove_all_members(&end->location);
}

static int move_backing(struct rename_end *from, struct rename_end *to, unsigned flags)
{
    bool exchange = flags & RENAME_EXCHANGE;
    int error = exchange ? 0 : remove_members(&from->location);
    if (!error)
        error = rename_entry(from, to, flags);
    if (to->exists && flags == 0 && is_blocked_by_packs(error, &to->location, &to->entry.status))
        error = rename_entry(from, to, flags);
    if (error)
        return error;
    /* The rename stands, and at worst an old member shows under a conflict name. */
    error = remove_replaced(to, &from->held);
    if (!error && exchange)
        error = remove_replaced(from, &to->held);
    if (error)
        store_log(to->location.backing_dir.store, "%s: cannot remove what it replaced: %s",
                  to->name, strerror(-error));
    return 0;
}

static int rename_locations(struct store *store, struct rename_end *from, struct rename_end *to,
                            unsigned flags)
{
    assert(rwlock_is_locked_exclusively(&store->nodes->names));
    bool exchange = flags & RENAME_EXCHANGE;
    int error = check_ends(store, from, to, flags);
    if (error)
        return error;
    struct link *forth = link_new(to->parent, to->location.name.text);
    struct link *back = exchange ? link_new(from->parent, from->location.name.text) : NULL;
    error = !forth || (exchange && !back) ? -ENOMEM : move_backing(from, to, flags);
    if (error) {
        free(forth);
        free(back);
        return error;
    }
    node_remove_name(store, from->parent, from->location.name.text, NULL);
    if (to->exists)
        node_remove_name(store, to->parent, to->location.name.text,
                         exchange ? NULL : &to->entry.status);
    node_add_name(store, from->held.node, forth);
    if (exchange)
        node_add_name(store, to->held.node, back);
    node_note_entries_change(store, from->parent);
    node_note_entries_change(store, to->parent);
    if (S_ISDIR(from->entry.status.st_mode) || (exchange && S_ISDIR(to->entry.status.st_mode)))
        store_note_all_changed(store);
    return 0;
}

static int rename_ends(struct store *store, struct rename_end *from, struct rename_end *to,
                       unsigned flags)
{
    names_lock(store, true);
    int error = location_in(store, from->parent, from->name, &from->location);
    if (!error) {
        error = location_in(store, to->parent, to->name, &to->location);
        /* The two must share one set of packs, which is changed in place. */
        if (!error && from->parent == to->parent &&
            backing_dir_load_packs(&from->location.backing_dir, false) == 0) {
            pack_set_release(to->location.backing_dir.packs);
            to->location.backing_dir.packs = pack_set_hold(from->location.backing_dir.packs);
        }
        if (!error) {
            /* Counted on both sides, so that a walk that begins or ends in between notices. */
            store->moves++;
            error = rename_locations(store, from, to, flags);
            store->moves++;
            location_release(&to->location);
        }
        location_release(&from->location);
    }
    names_unlock(store);
    return error;
}

/* Many programs save by renaming a new file over the old without syncing it. A power cut must not
 * then leave neither. And whoever has just looked the old one up must still be able to open it. */
static int rename_once(struct store *store, struct rename_end *from, struct rename_end *to,
                       unsigned flags)
{
    bool exchange = flags & RENAME_EXCHANGE;
    int error = node_lookup(store, from->parent, from->name, &from->held.node, NULL);
    if (error)
        return error;
    error = node_lookup(store, to->parent, to->name, &to->held.node, NULL);
    if (error && (error != -ENOENT || exchange))
        return error;
    if (to->held.node && (to->held.node == from->held.node || (flags & RENAME_NOREPLACE)))
        return flags & RENAME_NOREPLACE ? -EEXIST : 0;
    if (to->held.node && !exchange && !store->remote)
        hold_open(store, &to->held);
    error = exchange && to->held.node
                ? ready_to_move(store, &to->held, from->parent, from->name, true)
                : 0;
    if (!error)
        error = ready_to_move(store, &from->held, to->parent, to->name, to->held.node != NULL);
    if (!error)
        error = rename_ends(store, from, to, flags);
    if (!error && !exchange && from->held.file && !from->held.unversioned)
        file_settle_name(from->held.file, &from->held.settled);
    return error;
}

int node_rename(struct store *store, struct node *parent, const char *name, struct node *new_parent,
                const char *new_name, unsigned flags)
{
    if (!store->writable)
        return -EROFS;
    if (flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_EXCHANGE))
        return -EINVAL;
    int error = -EAGAIN;
    for (int tries = 0; error == -EAGAIN && tries < STALE_TRIES; tries++) {
        struct rename_end from = {.parent = parent, .name = name};
        struct rename_end to = {.parent = new_parent, .name = new_name};
        error = rename_once(store, &from, &to, flags);
        end_move(store, &from.held);
        end_move(store, &to.held);
    }
    store_note_activity(store);
    return error;
}
