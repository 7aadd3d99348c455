/* Linking, removing and renaming. A pack's member belongs to one name, so a stub becomes a loose
 * file before it gets another name. */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/location.h"
#include "fs/store/write/open_file.h"

/* What a stub without a member becomes, lest it meet a dead member under its new name. */
#define LOST_STUB_TEXT "lost"

/* A file that is kept open while it gets a new name, because gathering leaves open files alone. */
struct held_file {
    struct node *node;
    struct file *file;
};

static int mark_lost_stub(struct store *store, struct node *node)
{
    struct location location;
    struct stat status;
    int error = location_enter(store, node, &location, &status);
    if (error)
        return error;
    if (status.st_size <= STUB_LENGTH) {
        int fd =
            store_open_file(store, location.backing_dir.fd, location.name.text, O_RDWR, &status);
        error = fd < 0 ? fd : storage->write(fd, bytes_of_string(LOST_STUB_TEXT), 0);
        if (fd >= 0)
            close(fd);
    }
    location_leave(&location);
    return error;
}

static int ready_to_move(struct store *store, struct held_file *held)
{
    if (!S_ISREG(held->node->type))
        return 0;
    int error = file_open(store, held->node, O_RDONLY, &held->file);
    if (error == -EBADMSG || error == -EPROTO || error == -EACCES)
        return mark_lost_stub(store, held->node);
    return error ? error : file_unstub(held->file);
}

static int begin_move(struct store *store, struct node *parent, const char *name,
                      struct held_file *held)
{
    int error = node_lookup(store, parent, name, &held->node, NULL);
    return error ? error : ready_to_move(store, held);
}

static void end_move(struct store *store, const struct held_file *held)
{
    if (held->file)
        node_let_linger(store, held->file);
    if (held->node)
        node_release(store, held->node, 1);
}

static int stat_entry(const struct location *location, struct stat *status)
{
    return error_of(
        fstatat(location->backing_dir.fd, location->name.text, status, AT_SYMLINK_NOFOLLOW));
}

static int link_in(struct store *store, struct node *node, struct node *parent, const char *name)
{
    assert(rwlock_is_locked_exclusively(&store->nodes->names));
    struct location from, to;
    struct stat status;
    int error = location_of(store, node, &from, &status);
    if (error)
        return error == -ESTALE ? -ENOENT : error;
    error = location_in(store, parent, name, &to);
    if (!error) {
        error = storage->link(from.backing_dir.fd, from.name.text, to.backing_dir.fd, to.name.text);
        storage_refresh(from.backing_dir.fd, from.name.text);
        storage_refresh(to.backing_dir.fd, to.name.text);
        node_note_change(store, node, 1);
        store_note_directory_change(store, parent->inode);
        status.st_nlink++;
        if (!error && node_intern(store, parent, to.name.text, &status, &node) == 0)
            node_release(store, node, 1);
        location_release(&to);
    }
    location_release(&from);
    return error;
}

int node_link(struct store *store, struct node *node, struct node *parent, const char *name)
{
    if (!store->writable)
        return -EROFS;
    struct held_file held = {node, NULL};
    node_hold(store, node);
    int error = ready_to_move(store, &held);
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

static int remove_inner_files(int fd)
{
    struct listing listing;
    struct name name;
    int error = listing_read(fd, true, &listing);
    for (size_t i = 0; i < listing.count && !error; i++)
        error = name_from_stored(listing.entries[i].name, &name) ? -ENOTEMPTY : 0;
    for (size_t i = 0; i < listing.count && !error; i++)
        error = storage->remove(fd, listing.entries[i].name, false);
    listing_free(&listing);
    return error;
}

/* Empties a directory that holds nothing but a dead pack, whatever its mode. */
static int clear_directory(const struct location *location, const struct stat *status)
{
    int dir = location->backing_dir.fd;
    const char *name = location->name.text;
    mode_t mode = status->st_mode & ALLPERMS;
    bool lent = geteuid() != 0 && (mode & S_IRWXU) != S_IRWXU &&
                storage->set_mode(dir, name, mode | S_IRWXU) == 0;
    int fd = storage_open_directory(dir, name);
    int error = fd < 0 ? -ENOTEMPTY : remove_inner_files(fd);
    if (fd >= 0)
        close(fd);
    int unrestored = lent ? storage->set_mode(dir, name, mode) : 0;
    if (unrestored)
        store_log(location->backing_dir.store, "%s: cannot restore mode %o: %s", name, mode,
                  strerror(-unrestored));
    return error;
}

static bool is_blocked_by_pack(int error, const struct location *location,
                               const struct stat *status)
{
    return (error == -ENOTEMPTY || error == -EEXIST) && S_ISDIR(status->st_mode) &&
           clear_directory(location, status) == 0;
}

static void note_removal(struct store *store, struct node *parent, const struct location *location,
                         const struct stat *status)
{
    node_move_link(store, status, parent, location->name.text, NULL);
    store_note_directory_change(store, parent->inode);
    if (S_ISDIR(status->st_mode))
        store_note_directory_change(store, status->st_ino);
}

/* Network file systems keep an unlinked open file under a hidden name until it is closed. That
 * name is to appear in the inner directory, where it shows in no listing and blocks no rmdir. */
static bool remove_open_file(struct store *store, const struct location *location,
                             const struct stat *status)
{
    if (!store->nodes->hides_open_files || status->st_nlink != 1 || !file_is_open(store, status))
        return false;
    struct name aside = name_for_unfinished();
    if (storage->rename(location->backing_dir.fd, location->name.text, store->inner_fd, aside.text,
                        0) != 0)
        return false;
    storage->remove(store->inner_fd, aside.text, false);
    return true;
}

static int remove_entry(struct store *store, struct node *parent, const struct location *location,
                        bool directory)
{
    assert(rwlock_is_locked_exclusively(&store->nodes->names));
    struct stat status;
    int error = stat_entry(location, &status);
    if (error)
        return error;
    if (directory || !remove_open_file(store, location, &status))
        error = storage->remove(location->backing_dir.fd, location->name.text, directory);
    if (directory && is_blocked_by_pack(error, location, &status))
        error = storage->remove(location->backing_dir.fd, location->name.text, true);
    if (!error)
        note_removal(store, parent, location, &status);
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
        error = remove_entry(store, parent, &location, directory);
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
    struct stat status;
};

static int rename_entry(const struct rename_end *from, const struct rename_end *to, unsigned flags)
{
    return storage->rename(from->location.backing_dir.fd, from->location.name.text,
                           to->location.backing_dir.fd, to->location.name.text, flags);
}

/* Returns -EAGAIN if a name has passed to a file that is not ready to move. */
static int rename_locations(struct store *store, struct rename_end *from, struct rename_end *to,
                            unsigned flags)
{
    assert(rwlock_is_locked_exclusively(&store->nodes->names));
    bool exchange = flags & RENAME_EXCHANGE;
    int error = stat_entry(&from->location, &from->status);
    if (error)
        return error;
    bool replacing = stat_entry(&to->location, &to->status) == 0;
    if (!node_is(from->held.node, &from->status) ||
        (exchange && !(replacing && node_is(to->held.node, &to->status))))
        return -EAGAIN;
    if (replacing && node_is(from->held.node, &to->status))
        return flags & RENAME_NOREPLACE ? -EEXIST : 0;

    struct link *forth = link_new(to->parent, to->location.name.text);
    struct link *back = exchange ? link_new(from->parent, from->location.name.text) : NULL;
    error = !forth || (exchange && !back) ? -ENOMEM : rename_entry(from, to, flags);
    if (replacing && flags == 0 && is_blocked_by_pack(error, &to->location, &to->status))
        error = rename_entry(from, to, flags);
    if (error) {
        free(forth);
        free(back);
        return error;
    }
    if (exchange)
        node_move_link(store, &to->status, to->parent, to->location.name.text, back);
    else if (replacing)
        note_removal(store, to->parent, &to->location, &to->status);
    node_move_link(store, &from->status, from->parent, from->location.name.text, forth);
    store_note_directory_change(store, from->parent->inode);
    store_note_directory_change(store, to->parent->inode);
    return 0;
}

static int rename_ends(struct store *store, struct rename_end *from, struct rename_end *to,
                       unsigned flags)
{
    names_lock(store, true);
    int error = location_in(store, from->parent, from->name, &from->location);
    if (!error) {
        error = location_in(store, to->parent, to->name, &to->location);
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
static int begin_replacement(struct store *store, const struct rename_end *from,
                             struct rename_end *to)
{
    struct held_file *old = &to->held;
    if (!old->node && node_lookup(store, to->parent, to->name, &old->node, NULL) != 0)
        return 0;
    if (!old->file && !store->nodes->hides_open_files)
        file_open(store, old->node, O_RDONLY, &old->file);
    return from->held.file ? file_make_durable(from->held.file) : 0;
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
        error = begin_move(store, parent, name, &from.held);
        if (!error && (flags & RENAME_EXCHANGE))
            error = begin_move(store, new_parent, new_name, &to.held);
        if (!error && !(flags & RENAME_NOREPLACE))
            error = begin_replacement(store, &from, &to);
        if (!error)
            error = rename_ends(store, &from, &to, flags);
        end_move(store, &from.held);
        end_move(store, &to.held);
    }
    store_note_activity(store);
    return error;
}
