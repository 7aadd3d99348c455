#include "fs/store/recover.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/epoch.h"
#include "fs/store/disk/format1.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/replica.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/walk.h"
#include "fs/store/read/side_files.h"
#include "fs/store/read/stored_file.h"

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
    else if (error != -EBADMSG && error != -EPROTO && error != -EMEDIUMTYPE && error != -ENOLINK &&
             error != -ENOENT)
        return error;
    return 0;
}

/* The mark comes first: truncating may zero the rest of the block before the length changes. */
static int make_stub(int fd)
{
    const uint8_t mark = STUB_MARK;
    int error = storage->write(fd, bytes_of(&mark, 1), 0);
    if (error == -ENOSPC)
        error = 0; /* it is a hole, which has nothing to lose */
    return error ? error : storage->truncate(fd, STUB_LENGTH);
}

static bool has_data(int fd)
{
    uint8_t chunk[4096];
    ssize_t size = 1;
    for (uint64_t at = 0; size > 0; at += (uint64_t)size) {
        size = storage->read(fd, (struct buffer){chunk, sizeof chunk}, at);
        if (size < 0 || !bytes_all_zero(bytes_of(chunk, (size_t)size)))
            return true;
    }
    return false;
}

/* Nothing proves that a file with no header is ours and not, say, a disk image that was put in the
 * store as the power failed. So a copy of it is kept, and without room for that it is left alone.
 */
static int keep_copy(const struct store *store, const struct walk_entry *entry, int fd)
{
    uint8_t chunk[1 << 16];
    struct name name;
    snprintf(name.text, sizeof name.text, HEADLESS_PREFIX "%016" PRIx64,
             checksum(bytes_of_string(entry->path)) + (uint64_t)entry->status.st_size);
    int copy = store_create_private(store, store->inner_fd, name.text), error = MIN(copy, 0);
    ssize_t size = 1;
    for (uint64_t at = 0; !error && size > 0; at += (uint64_t)size) {
        size = storage->read(fd, (struct buffer){chunk, sizeof chunk}, at);
        error = size < 0 ? (int)size : storage->write(copy, bytes_of(chunk, (size_t)size), at);
    }
    if (!error)
        error = storage->sync(copy);
    if (copy >= 0)
        close(copy);
    if (error)
        storage->remove(store->inner_fd, name.text, false);
    else
        store_log(store, "%s: had no header; its bytes are kept as " INNER_NAME "/%s", entry->path,
                  name.text);
    return error == -ENOSPC || error == -EDQUOT ? -EBADMSG : error;
}

/* Makes the backing file hold only the state that readers have found in it, so that it reads the
 * same once the store is clean. */
static int remove_remnant(const struct walk_entry *entry, const struct stored_file *stored_file)
{
    static const uint8_t unused_slot[SLOT_SIZE];
    struct store *store = stored_file->store;
    struct stat status;
    int fd = store_open_file(store, entry->backing_dir->fd, entry->stored, O_RDWR, &status);
    if (fd < 0)
        return fd;
    size_t slot_size = stored_file->slot_size;
    int error = slot_size == 0 && stored_file->form == FORM_EMPTY &&
                        status.st_size > EMPTY_LENGTH && has_data(fd)
                    ? keep_copy(store, entry, fd)
                    : 0;
    if (!error && stored_file->form == FORM_LOOSE)
        error = storage->write(fd, bytes_of(unused_slot, slot_size),
                               (uint64_t)!stored_file->slot_index * slot_size);
    else if (!error)
        error = stored_file->form == FORM_MEMBER ? make_stub(fd) : stored_file_make_empty(fd);
    close(fd);
    if (!error && stored_file->form != FORM_MEMBER && status.st_size > EMPTY_LENGTH)
        store_log(store, "%s: a crash cut its last change short; it is as it was before",
                  entry->path);
    return error;
}

static int try_recovering(struct store *store, const struct walk_entry *entry)
{
    struct stored_file stored_file;
    if (!S_ISREG(entry->status.st_mode) || entry->member)
        return 0;
    int mode = epoch_noted_mode(store, entry->status.st_ino);
    bool lent = mode >= 0 && ((entry->status.st_mode ^ (mode_t)mode) & ALLPERMS &
                              ~(mode_t)(S_IRUSR | S_IWUSR)) == 0;
    int error = lent ? storage->set_mode(entry->backing_dir->fd, entry->stored, (mode_t)mode) : 0;
    if (!error &&
        (error = stored_file_open(entry->backing_dir, entry->stored, &stored_file)) == 0) {
        error = stored_file.remnant ? remove_remnant(entry, &stored_file) : 0;
        stored_file_close(&stored_file);
    }
    return error;
}

/* A remnant that is passed over counts as damage for good, so one failure is not enough. */
static int recover_file(void *context, const struct walk_entry *entry)
{
    int error = try_recovering(context, entry);
    if (error == -EIO)
        error = try_recovering(context, entry);
    return error ? pass_over(context, entry->path, error) : 0;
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
    /* This may be the copy of a store that crashed. A spare takes nothing from any writer. */
    if (!error && !epoch_crashed(store) && epoch_expects_remnant(store, NULL))
        restore_spares(store);
    if (error || !epoch_crashed(store))
        return error;
    struct walker walker = {store, NULL, recover_file, NULL, pass_over};
    error = walk(store, "", &walker);
    restore_spares(store);
    /* The summary trusts backing mtimes, which a power cut can lose while it keeps the data. */
    if (!error)
        error = store_remove_inner(store, summary_name(store->replica).text);
    if (!error)
        error = storage->sync_all(store->root_fd);
    if (!error)
        error = epoch_note_mode(store, 0, 0);
    return error ? error : store_checkpoint(store);
}
