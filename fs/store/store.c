#include "fs/store/store.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/epoch.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/replica.h"
#include "fs/store/disk/state_file.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/writer_lock.h"
#include "fs/store/fragment.h"
#include "fs/store/migrate.h"
#include "fs/store/read/side_files.h"
#include "fs/store/recover.h"
#include "fs/store/write/file.h"
#include "fs/store/write/location.h"
#include "fs/store/write/quick_codebook.h"

#define FORMAT_PREFIX "densefs "
#define FORMAT_LINE FORMAT_PREFIX "2\n"
#define FORMAT1_LINE FORMAT_PREFIX "1\n"
#define FORMAT_SIZE_MAX 256

int store_repair_format(struct store *store)
{
    int error =
        store_save_private(store, store->inner_fd, FORMAT_NAME, bytes_of_string(FORMAT_LINE));
    store->format_damaged = error != 0;
    return error ? error : writer_lock_take_file(store);
}

/* Whether the root holds nothing of a user's; a sync tool may have marked it as its folder already.
 * Returns 1, 0 or an error. */
static int is_vacant(const struct store *store)
{
    struct listing listing;
    int error = listing_read(store->root_fd, true, &listing);
    if (error)
        return error;
    bool vacant = true;
    for (size_t i = 0; i < listing.count; i++)
        vacant &= strcmp(listing.entries[i].name, INNER_NAME) == 0 ||
                  strcmp(listing.entries[i].name, "lost+found") == 0 ||
                  path_is_sync_tools(listing.entries[i].name);
    listing_free(&listing);
    return vacant;
}

/* The side files go to the directory's owner, who can then mount a store that root began. */
static int make_inner_directory(const struct store *store)
{
    struct stat root;
    int error = storage->make(store->root_fd, INNER_NAME, S_IFDIR | S_IRWXU, 0, NULL);
    if (error)
        return error == -EEXIST ? 0 : error;
    if (geteuid() == 0 && fstat(store->root_fd, &root) == 0 && root.st_uid != 0)
        return storage->set_owner(store->root_fd, INNER_NAME, root.st_uid, root.st_gid);
    return 0;
}

static int open_root(struct store *store, const char *path, enum store_mode mode, struct sink *why)
{
    int error = 0;
    if (mode == STORE_CREATE)
        error = storage->make(AT_FDCWD, path, S_IFDIR | ACCESSPERMS, 0, NULL);
    if (error && error != -EEXIST)
        return error;
    store->root_fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    error = error_of(store->root_fd);
    if (error == -ENOENT)
        sink_printf(why, "%s: no such store; make one with 'densefs pack SRC %s'", path, path);
    if (error)
        return error;
    store->path = realpath(path, NULL);
    return error_of(store->path ? fstat(store->root_fd, &store->root) : -1);
}

static int refuse_non_store(const struct store *store, const char *path, enum store_mode mode,
                            struct sink *why)
{
    if (store_is_fragment(store->root_fd, path, why))
        return -EMEDIUMTYPE;
    if (mode == STORE_CREATE)
        sink_printf(why, "%s: not a store, and not empty; name a new or empty directory", path);
    else
        sink_printf(why, "%s: not a store; make one with 'densefs pack %s STORE'", path, path);
    return -EMEDIUMTYPE;
}

static int open_inner(struct store *store, const char *path, enum store_mode mode, struct sink *why)
{
    store->inner_fd = storage_open_directory(store->root_fd, INNER_NAME);
    if (store->inner_fd == -ENOENT && mode >= STORE_ADOPT && is_vacant(store) == 1) {
        int error = make_inner_directory(store);
        if (error)
            return error;
        store->inner_fd = storage_open_directory(store->root_fd, INNER_NAME);
    }
    if (store->inner_fd == -ENOENT || store->inner_fd == -ENOTDIR || store->inner_fd == -ELOOP)
        return refuse_non_store(store, path, mode, why);
    if (store->inner_fd == -EACCES)
        sink_printf(why, "%s: this store is another user's; ask them to mount it with allow_other",
                    path);
    return store->inner_fd < 0 ? store->inner_fd : error_of(fstat(store->inner_fd, &store->inner));
}

/* Whether this is our format line cut short or with one byte changed, and no other version's. */
static bool is_damaged_format(struct bytes found, const char *line)
{
    struct bytes ours = bytes_of_string(line);
    size_t differences = 0, version_at = strlen(FORMAT_PREFIX);
    for (size_t i = 0; i < MIN(found.size, ours.size); i++) {
        bool digit = found.data[i] >= '0' && found.data[i] <= '9';
        if (found.data[i] != ours.data[i])
            differences += i >= version_at && digit ? 2 : 1;
    }
    return found.size <= ours.size && differences <= 1;
}

static bool note_state(void *format, const char *name, int fd, const struct stat *status)
{
    (void)fd, (void)status;
    *(int *)format = strcmp(name, STATE_NAME) == 0 ? 1 : STORE_FORMAT;
    return *(int *)format == 1;
}

/* Without its format file, a store tells by the name of its state file. Returns 0 if it has none.
 */
static int guess_format(struct store *store)
{
    int format = 0;
    state_files_each(store, note_state, &format);
    return format;
}

/* Returns 1 for a new store, which has no format file yet, 0 for one that exists, or an error. */
static int read_format(struct store *store, const char *path, enum store_mode mode,
                       struct sink *why)
{
    struct sink found = {0};
    int result = storage_load(store->inner_fd, FORMAT_NAME, FORMAT_SIZE_MAX, &found);
    store->format = result == 0 && bytes_equal(sink_bytes(&found), bytes_of_string(FORMAT1_LINE))
                        ? 1
                        : STORE_FORMAT;
    if (result == -ENOENT && mode >= STORE_ADOPT && is_vacant(store) == 1) {
        result = 1;
    } else if (result == -ENOENT) {
        store->format = guess_format(store);
        store->format_damaged = store->format != 0;
        result = store->format_damaged ? 0 : refuse_non_store(store, path, mode, why);
    } else if (result == 0 && store->format != 1 &&
               !bytes_equal(sink_bytes(&found), bytes_of_string(FORMAT_LINE))) {
        store->format_damaged = is_damaged_format(sink_bytes(&found), FORMAT_LINE) ||
                                is_damaged_format(sink_bytes(&found), FORMAT1_LINE);
        store->format = guess_format(store) == 1 ? 1 : STORE_FORMAT;
        result = store->format_damaged ? 0 : -EBADMSG;
    }
    if (result == -EBADMSG) {
        sink_printf(why,
                    "%s: unknown format version; this densefs reads formats 1 to %d, so upgrade it",
                    path, STORE_FORMAT);
        result = -ENOTSUP;
    }
    sink_free(&found);
    return result;
}

/* A directory that is not ours to close, or whose file system keeps no modes, stays open. */
static int close_root_to_others(struct store *store)
{
    bool open_to_others = store->root.st_mode & (S_IRWXG | S_IRWXO);
    int error = open_to_others ? store_set_root_mode(store, store->root.st_mode) : 0;
    return error == -EIO ? error : 0;
}

/* One byte changes, which needs no free space and cannot be half done. */
static int write_format_in_place(struct store *store)
{
    struct stat status;
    int fd = storage_open(store->inner_fd, FORMAT_NAME, O_RDWR, &status);
    if (fd < 0)
        return fd;
    int error = storage->write(fd, bytes_of_string(FORMAT_LINE), 0);
    if (!error)
        error = storage->sync(fd);
    close(fd);
    return error;
}

/* The store is clean by now. From here on, releases that know only format 1 refuse it. */
static int leave_format1(struct store *store)
{
    store_log(store, "%s: migrating from format 1 to format %d", store->path, STORE_FORMAT);
    int error = migration_mark(store);
    if (!error)
        error = store->format_damaged ? store_repair_format(store) : write_format_in_place(store);
    if (!error) {
        store->format = STORE_FORMAT;
        error = epoch_leave_format1(store);
    }
    return error;
}

static int start_writing(struct store *store, bool is_new)
{
    int error = is_new ? close_root_to_others(store) : 0;
    if (!error)
        error = error_of(fstat(store->root_fd, &store->root));
    if (!error && is_new)
        error = store_repair_format(store);
    if (!error && is_new)
        error = storage->sync(store->root_fd);
    if (!error)
        error = quick_codebook_open(store);
    if (!error)
        error = recover(store);
    if (!error && store->format == 1)
        error = leave_format1(store);
    if (!error)
        error = epoch_set_serving(store, true);
    if (!error)
        migrate(store);
    return error;
}

static void free_store(struct store *store)
{
    nodes_close(store);
    quick_codebook_close(store);
    side_files_close(store);
    epoch_close(store);
    if (store->format_fd >= 0)
        close(store->format_fd);
    if (store->inner_fd >= 0)
        close(store->inner_fd);
    if (store->root_fd >= 0)
        close(store->root_fd);
    free(store->path);
    free(store);
}

static void learn_backing(struct store *store)
{
    struct timespec now = time_now();
    store->remote = storage_is_remote(store->root_fd);
    store->folds_case = faccessat(store->root_fd, ".DENSEFS", F_OK, AT_SYMLINK_NOFOLLOW) == 0;
    store->replica = replica_of(store);
    store->last_id = checksum(bytes_of(&now, sizeof now)) + store->replica;
}

static int open_parts(struct store *store, const char *path, enum store_mode mode, struct sink *why)
{
    int error = open_root(store, path, mode, why);
    if (!error)
        error = open_inner(store, path, mode, why);
    if (error)
        return error;
    learn_backing(store);
    error = store->writable ? writer_lock_take(store) : 0;
    int is_new = error ? 0 : read_format(store, path, mode, why);
    if (is_new < 0)
        return is_new;
    if (!error)
        error = epoch_open(store);
    if (error == -EBUSY)
        sink_printf(why, "%s: another process is writing this store; unmount it, or let it finish",
                    path);
    if (!error)
        error = side_files_open(store);
    if (!error)
        error = nodes_open(store);
    return error || !store->writable ? error : start_writing(store, is_new);
}

int store_open(const char *path, enum store_mode mode, void (*log)(const char *message),
               struct store **out, struct sink *why)
{
    struct store *store = calloc(1, sizeof *store);
    size_t said = why->size;
    int error = -ENOMEM;
    if (store) {
        store->root_fd = store->inner_fd = store->format_fd = -1;
        store->writable = mode != STORE_READ;
        store->log = log;
        error = open_parts(store, path, mode, why);
    }
    if (error && why->size == said)
        sink_printf(why, "%s: cannot open the store%s: %s", path,
                    mode == STORE_READ ? "" : " for writing", strerror(-error));
    if (error && store)
        free_store(store);
    *out = error ? NULL : store;
    return error;
}

int store_close(struct store *store)
{
    int error = 0;
    if (store->writable) {
        epoch_set_serving(store, false);
        error = files_close_all(store);
        int unsynced = store_checkpoint(store);
        error = error ? error : unsynced;
    } else {
        files_close_all(store);
    }
    free_store(store);
    return error;
}
