#include "fs/store/recover.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/epoch.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/walk.h"
#include "fs/store/read/side_files.h"
#include "fs/store/read/stored_file.h"
#include "fs/store/write/pack_writer.h"

static int remove_unfinished(const struct store *store)
{
    struct listing listing;
    int error = listing_read(store->inner_fd, true, &listing);
    for (size_t i = 0; i < listing.count && !error; i++)
        if (strncmp(listing.entries[i].name, UNFINISHED_NAME, strlen(UNFINISHED_NAME)) == 0)
            error = storage->remove(store->inner_fd, listing.entries[i].name, false);
    listing_free(&listing);
    return error;
}

/* Damage is for `check` to report, and what belongs to others must not keep the store shut. */
static int pass_over(void *context, const char *path, int error)
{
    if (error == -EACCES || error == -EPERM || error == -EIO)
        store_log(context, "%s: not recovered after a crash: %s", path, strerror(-error));
    else if (error != -EBADMSG && error != -EPROTO && error != -ENOENT)
        return error;
    return 0;
}

/* Makes the backing file hold only the state that readers have found in it, so that it reads the
 * same once the store is clean. */
static int remove_remnant(const struct walk_entry *entry, const struct stored_file *stored_file)
{
    static const uint8_t unused_slot[SLOT_SIZE];
    struct stat status;
    int fd =
        store_open_file(stored_file->store, entry->backing_dir->fd, entry->stored, O_RDWR, &status);
    if (fd < 0)
        return fd;
    int error;
    if (stored_file->form == FORM_LOOSE)
        error = storage->write(fd, bytes_of(unused_slot, SLOT_SIZE),
                               (uint64_t)!stored_file->slot_index * SLOT_SIZE);
    else
        error =
            stored_file->form == FORM_STUB ? stored_file_make_stub(fd) : stored_file_make_empty(fd);
    close(fd);
    if (stored_file->form != FORM_STUB && status.st_size > EMPTY_LENGTH)
        store_log(stored_file->store,
                  "%s: a crash cut its last change short; it is as it was before", entry->path);
    return error;
}

static int recover_file(void *context, const struct walk_entry *entry)
{
    struct stored_file stored_file;
    if (!S_ISREG(entry->status.st_mode))
        return 0;
    int mode = epoch_noted_mode(context, entry->status.st_ino);
    bool lent = mode >= 0 && ((entry->status.st_mode ^ (mode_t)mode) & ALLPERMS &
                              ~(mode_t)(S_IRUSR | S_IWUSR)) == 0;
    int error = lent ? storage->set_mode(entry->backing_dir->fd, entry->stored, (mode_t)mode) : 0;
    if (!error && !is_plain_stub(&entry->status) &&
        (error = stored_file_open(entry->backing_dir, entry->stored, &stored_file)) == 0) {
        error = stored_file.remnant ? remove_remnant(entry, &stored_file) : 0;
        stored_file_close(&stored_file);
    }
    return error ? pass_over(context, entry->path, error) : 0;
}

static bool may_have_stubs(int fd)
{
    struct listing listing;
    struct stat status;
    bool found = listing_read(fd, false, &listing) != 0;
    for (size_t i = 0; i < listing.count && !found; i++)
        found = fstatat(fd, listing.entries[i].name, &status, AT_SYMLINK_NOFOLLOW) < 0 ||
                (S_ISREG(status.st_mode) && status.st_size <= STUB_LENGTH);
    listing_free(&listing);
    return found;
}

/* A pack is durable before its first stub, so one without stubs may be incomplete. */
static int recover_pack(void *context, const struct walk_entry *directory)
{
    struct pack_writer *writer;
    int fd = directory->backing_dir->fd;
    if (faccessat(fd, PACK_NAME, F_OK, AT_SYMLINK_NOFOLLOW) < 0 || may_have_stubs(fd))
        return 0;
    int error = pack_writer_new(context, fd, &writer);
    if (!error)
        error = pack_writer_finish(writer, true);
    pack_writer_free(writer);
    return error ? pass_over(context, directory->path, error) : 0;
}

/* A crash may come between a side file and its spare. On a full disk the spare has to wait. */
static void restore_spares(struct store *store)
{
    struct side_file *files;
    size_t count;
    side_files_list(store, &files, &count);
    for (size_t i = 0; i < count; i++)
        side_files_verify(store, files[i].id, true);
    free(files);
}

int recover(struct store *store)
{
    int error = remove_unfinished(store);
    if (error || !epoch_crashed(store))
        return error;
    struct walker walker = {store, NULL, recover_file, recover_pack, pass_over};
    error = walk(store, "", &walker);
    restore_spares(store);
    /* The summary trusts backing mtimes, which a power cut can lose while it keeps the data. */
    if (!error)
        error = store_remove_inner(store, SUMMARY_DIRECTORY);
    if (!error)
        error = storage->sync_all(store->root_fd);
    if (!error)
        error = epoch_note_mode(store, 0, 0);
    if (!error)
        error = epoch_note_stub(store, NULL);
    return error ? error : store_checkpoint(store);
}
