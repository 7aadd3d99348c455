#include "fs/store/recover.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/epoch.h"
#include "fs/store/shelf.h"
#include "fs/store/storage.h"
#include "fs/store/stream.h"
#include "fs/store/summary.h"
#include "fs/store/walk.h"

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

/* Makes the backing file say plainly what it has been found to hold. */
static int settle(const struct walk_entry *entry, const struct stream *stream)
{
    static const uint8_t unused_slot[SLOT_SIZE];
    struct stat status;
    int fd = store_open_file(stream->store, entry->folder->fd, entry->stored, O_RDWR, &status);
    if (fd < 0)
        return fd;
    int error;
    if (stream->form == FORM_STREAM)
        error = storage->write(fd, bytes_of(unused_slot, SLOT_SIZE),
                               (uint64_t)!stream->slot_index * SLOT_SIZE);
    else
        error = stream->form == FORM_STUB ? stream_make_stub(fd) : stream_make_empty(fd);
    close(fd);
    if (stream->form != FORM_STUB && status.st_size > EMPTY_LENGTH)
        store_log(stream->store, "%s: a crash cut its last change short; it is as it was before",
                  entry->path);
    return error;
}

static int recover_file(void *context, const struct walk_entry *entry)
{
    struct stream stream;
    if (!S_ISREG(entry->status.st_mode))
        return 0;
    int mode = epoch_noted_mode(context, entry->status.st_ino);
    bool lent = mode >= 0 && ((entry->status.st_mode ^ (mode_t)mode) & ALLPERMS &
                              ~(mode_t)(S_IRUSR | S_IWUSR)) == 0;
    int error = lent ? storage_chmod(entry->folder->fd, entry->stored, (mode_t)mode) : 0;
    if (!error && !is_plain_stub(&entry->status) &&
        (error = stream_open(entry->folder, entry->stored, &stream)) == 0) {
        error = stream.remnant ? settle(entry, &stream) : 0;
        stream_close(&stream);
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
    int fd = directory->folder->fd;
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
    shelf_list(store, &files, &count);
    for (size_t i = 0; i < count; i++)
        shelf_verify(store, files[i].id, true);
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
        error = summary_remove(store);
    if (!error)
        error = storage->sync_all(store->root_fd);
    if (!error)
        error = epoch_note_mode(store, 0, 0);
    if (!error)
        error = epoch_note_stub(store, NULL);
    return error ? error : store_checkpoint(store);
}
