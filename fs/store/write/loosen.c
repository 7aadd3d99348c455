#include "fs/store/write/loosen.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/xattrs.h"
#include "fs/store/write/tombstone.h"

/* The payload is copied unverified: a damaged one stays damaged, and no worse. */
static int write_contents(int fd, const struct stored_file *member, const struct identity *identity)
{
    struct slot slot = member->slot;
    struct sink bytes = {0};
    slot.identity = *identity;
    slot.ctime = (struct timespec){0};
    if (slot.root.kind != EXTENT_GRAMMAR)
        slot.root.offset = HEADER_SIZE;
    slot_write(&slot, &bytes);
    for (size_t i = SLOT_SIZE; i < HEADER_SIZE; i += 4)
        sink_put_int(&bytes, 0, 4);
    sink_put(&bytes, member->payload.data, member->payload.size);
    sink_put_int(&bytes, 0, bytes.size % 2);
    int error = bytes.failed ? -ENOMEM : storage->write(fd, sink_bytes(&bytes), 0);
    sink_free(&bytes);
    return error;
}

/* A file system that keeps no owners or modes, such as exFAT, refuses to set them. */
static int unless_refused(int error)
{
    return error == -EPERM || error == -EOPNOTSUPP || error == -ENOSYS || error == -EINVAL ? 0
                                                                                           : error;
}

/* The backing mtime is that of the last edit, so that no sync tool takes this for a later one. */
static int write_attributes(int fd, const struct stored_file *member)
{
    const struct stat *status = &member->status;
    struct timespec now = time_now(),
                    edited = time_compare(member->slot.mtime, now) < 0 ? member->slot.mtime : now;
    struct sink stub_xattrs = {0};
    int error = unless_refused(storage->set_owner(fd, NULL, status->st_uid, status->st_gid));
    if (!error && member->fd >= 0)
        error = xattrs_read(member->fd, &stub_xattrs);
    if (!error)
        error =
            xattrs_apply(fd, member->fd >= 0 ? sink_bytes(&stub_xattrs) : member->member->xattrs);
    sink_free(&stub_xattrs);
    if (!error)
        error = unless_refused(storage->set_mode(fd, NULL, status->st_mode & ALLPERMS));
    return error ? error : unless_refused(storage_set_mtime(fd, status, edited));
}

int loosen_write(const struct stored_file *member, const struct identity *identity,
                 struct name *unfinished)
{
    assert(member->form == FORM_MEMBER);
    int fd = store_create_unfinished(member->store, unfinished);
    if (fd < 0)
        return fd;
    int error = write_contents(fd, member, identity);
    if (!error)
        error = write_attributes(fd, member);
    if (!error)
        error = storage->sync(fd);
    if (error) {
        close(fd);
        storage->remove(member->store->inner_fd, unfinished->text, false);
    }
    return error ? error : fd;
}

/* If the file system takes the name for another's, renaming would destroy that file. */
static int rename_into_place(const struct location *location, const char *unfinished,
                             const char *stored, bool replaces)
{
    int inner = location->backing_dir.store->inner_fd, dir = location->backing_dir.fd;
    if (!replaces && storage_refresh(dir, stored) == 0)
        return -EEXIST;
    return storage->rename(inner, unfinished, dir, stored, 0);
}

int loosen_install(struct location *location, const struct dir_entry *entry, const char *unfinished)
{
    assert(
        rwlock_is_locked_exclusively(&location->backing_dir.store->nodes->names)); /* invariant 8 */
    struct unseen_change change;
    int error = unseen_change_begin(location, &change);
    if (error)
        return error;
    error = rename_into_place(location, unfinished, location->name.text, entry->has_backing);
    if (!error && entry->member && strcmp(entry->member->name, location->name.text) != 0)
        error = remove_conflict(location, entry->member);
    unseen_change_end(location, &change);
    return error ? error : location_sync(location);
}

static int loosen_conflict(struct location *location, const struct placed_member *placed)
{
    struct stored_file member;
    struct name unfinished, own = location->name;
    int error =
        stored_file_open_member(&location->backing_dir, placed->pack, placed->member, &member);
    if (error)
        return error;
    location->name = conflict_name(placed->member);
    struct identity identity = member.slot.identity;
    identity.name = place_hash(location->name.text);
    int fd = loosen_write(&member, &identity, &unfinished);
    error = MIN(fd, 0);
    if (fd >= 0) {
        close(fd);
        error = loosen_install(location, &(struct dir_entry){.member = placed->member},
                               unfinished.text);
        if (error)
            storage->remove(member.store->inner_fd, unfinished.text, false);
    }
    /* Another copy has done this already, and its file has arrived before its tombstone. */
    if (error == -EEXIST)
        error = remove_conflict(location, placed->member);
    location->name = own;
    stored_file_close(&member);
    return error;
}

int loosen_conflicts(struct location *location)
{
    struct name_view view;
    int error = view_name(&location->backing_dir, location->name.text, &view);
    struct pack_set *held = pack_set_hold(location->backing_dir.packs);
    for (size_t i = 0; !error && i < LIST_COUNT(view.members, struct placed_member); i++) {
        const struct placed_member *each = &LIST_ITEMS(view.members, struct placed_member)[i];
        if (each->standing == STANDING_CONFLICT)
            error = loosen_conflict(location, each);
    }
    pack_set_release(held);
    name_view_free(&view);
    return error;
}
