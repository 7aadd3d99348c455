#include "tests/support/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/store/disk/storage.h"
#include "tests/support/texts.h"

#define SECTOR 512
#define PATH_SIZE 192

enum change_kind { WRITE, TRUNCATE, SYNC_FILE, SYNC_NAMES, SYNC_ALL, NAMES };

struct entry {
    char path[PATH_SIZE];
    ino_t inode;
    mode_t mode;
};

struct change {
    enum change_kind kind;
    ino_t inode;
    uint64_t offset;
    struct sink data; /* what was written; for NAMES, every entry of the tree */
};

static struct {
    pthread_mutex_t lock;
    struct scratch root;
    struct disk_faults faults;
    bool paused;
    size_t calls;
    struct sink changes;
    struct sink pins; /* open descriptors, which keep inode numbers from being used again */
    struct sink *listing;
} disk = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void insist(bool condition)
{
    if (!condition)
        abort();
}

static struct change *changes(void)
{
    return LIST_ITEMS(disk.changes, struct change);
}

size_t disk_moment(void)
{
    return LIST_COUNT(disk.changes, struct change);
}

size_t disk_calls(void)
{
    return disk.calls;
}

uint64_t fault_rounds(void)
{
    const char *wanted = getenv("FAULT_ROUNDS");
    return wanted ? strtoull(wanted, NULL, 10) : 1;
}

void disk_pause(bool paused)
{
    disk.paused = paused;
}

/* Recording */

static int list_entry(const char *path, const struct stat *status, int type, struct FTW *where)
{
    struct entry entry = {.inode = status->st_ino, .mode = status->st_mode};
    (void)type;
    if (where->level > 0) {
        insist(snprintf(entry.path, PATH_SIZE, "%s", path + strlen(disk.root.path) + 1) <
               PATH_SIZE);
        list_add(disk.listing, &entry, sizeof entry);
    }
    return 0;
}

static void record(enum change_kind kind, int fd, uint64_t offset, struct bytes data)
{
    struct stat status = {0};
    insist(fd < 0 || fstat(fd, &status) == 0);
    struct change change = {kind, status.st_ino, offset, {0}};
    if (kind == SYNC_FILE && S_ISDIR(status.st_mode))
        change.kind = SYNC_NAMES;
    disk.listing = &change.data;
    if (kind == NAMES)
        insist(nftw(disk.root.path, list_entry, 16, FTW_PHYS) == 0);
    else if (kind == WRITE)
        sink_put(&change.data, data.data, data.size);
    list_add(&disk.changes, &change, sizeof change);
    insist(!disk.changes.failed && !change.data.failed);
}

/* Takes the lock, and returns the error with which this call is to fail, or 0. */
static int begin(bool needs_space)
{
    pthread_mutex_lock(&disk.lock);
    if (disk.paused)
        return 0;
    size_t call = disk.calls++;
    bool due = call >= disk.faults.first && call - disk.faults.first < disk.faults.count;
    return due && (needs_space || disk.faults.error != -ENOSPC) ? disk.faults.error : 0;
}

static int end(int result, enum change_kind kind, int fd, uint64_t offset)
{
    if (result >= 0)
        record(kind, fd, offset, bytes_of(NULL, 0));
    pthread_mutex_unlock(&disk.lock);
    return result;
}

/* For a call that counts and can fail, but has no bearing on what disk_cut_power shows. */
static int begin_unrecorded(bool needs_space)
{
    int error = begin(needs_space);
    pthread_mutex_unlock(&disk.lock);
    return error;
}

static ssize_t on_read(int fd, struct buffer out, uint64_t offset)
{
    int error = begin_unrecorded(false);
    return error ? error : storage_posix.read(fd, out, offset);
}

static int on_write(int fd, struct bytes data, uint64_t offset)
{
    off_t hole = lseek(fd, (off_t)offset, SEEK_HOLE);
    int error = begin(hole < 0 || (uint64_t)hole < offset + data.size);
    if (error) {
        uint64_t torn = (offset + data.size / 2) / SECTOR * SECTOR;
        data.size = torn > offset ? torn - offset : 0;
    }
    if (data.size > 0) {
        insist(storage_posix.write(fd, data, offset) == 0);
        record(WRITE, fd, offset, data);
    }
    pthread_mutex_unlock(&disk.lock);
    return error;
}

static int on_truncate(int fd, uint64_t size)
{
    int error = begin(false);
    return end(error ? error : storage_posix.truncate(fd, size), TRUNCATE, fd, size);
}

static int on_sync(int fd)
{
    return end(begin(false), SYNC_FILE, fd, 0);
}

static int on_sync_all(int fd)
{
    return end(begin(false), SYNC_ALL, fd, 0);
}

static void pin(int dir, const char *name)
{
    int fd = openat(dir, name, O_PATH);
    insist(fd >= 0);
    LIST_ADD(disk.pins, int, fd);
}

static int on_create(int dir, const char *name, mode_t mode)
{
    int error = begin(true);
    int fd = error ? error : storage_posix.create(dir, name, mode);
    if (fd >= 0)
        pin(dir, name);
    return end(fd, NAMES, -1, 0);
}

static int on_make(int dir, const char *name, mode_t mode, dev_t device, const char *target)
{
    int error = begin(true);
    return end(error ? error : storage_posix.make(dir, name, mode, device, target), NAMES, -1, 0);
}

static int on_link(int dir, const char *name, int new_dir, const char *new_name)
{
    int error = begin(true);
    return end(error ? error : storage_posix.link(dir, name, new_dir, new_name), NAMES, -1, 0);
}

static int on_rename(int dir, const char *name, int new_dir, const char *new_name, unsigned flags)
{
    int error = begin(false);
    if (!error)
        error = storage_posix.rename(dir, name, new_dir, new_name, flags);
    return end(error, NAMES, -1, 0);
}

static int on_remove(int dir, const char *name, bool directory)
{
    int error = begin(false);
    return end(error ? error : storage_posix.remove(dir, name, directory), NAMES, -1, 0);
}

static int on_set_mode(int fd, const char *name, mode_t mode)
{
    int error = begin(false);
    return end(error ? error : storage_posix.set_mode(fd, name, mode), NAMES, -1, 0);
}

static int on_set_owner(int fd, const char *name, uid_t uid, gid_t gid)
{
    int error = begin_unrecorded(false);
    return error ? error : storage_posix.set_owner(fd, name, uid, gid);
}

static int on_set_times(int fd, const char *name, const struct timespec times[2])
{
    int error = begin_unrecorded(false);
    return error ? error : storage_posix.set_times(fd, name, times);
}

static int on_set_xattr(int fd, const char *name, const char *key, struct bytes value, int flags)
{
    int error = begin_unrecorded(true);
    return error ? error : storage_posix.set_xattr(fd, name, key, value, flags);
}

static int on_remove_xattr(int fd, const char *name, const char *key)
{
    int error = begin_unrecorded(false);
    return error ? error : storage_posix.remove_xattr(fd, name, key);
}

void disk_forget(void)
{
    for (size_t i = 0; i < disk_moment(); i++)
        sink_free(&changes()[i].data);
    for (size_t i = 0; i < LIST_COUNT(disk.pins, int); i++)
        close(LIST_ITEMS(disk.pins, int)[i]);
    sink_free(&disk.changes);
    sink_free(&disk.pins);
}

static int record_contents(const char *path, const struct stat *status, int type, struct FTW *where)
{
    struct sink contents = {0};
    (void)type, (void)where;
    if (!S_ISREG(status->st_mode))
        return 0;
    pin(AT_FDCWD, path);
    int error = storage_load(AT_FDCWD, path, SIZE_MAX, &contents);
    int fd = LIST_ITEMS(disk.pins, int)[LIST_COUNT(disk.pins, int) - 1];
    record(WRITE, fd, 0, sink_bytes(&contents));
    sink_free(&contents);
    return error;
}

void disk_attach(const struct scratch *store, const struct disk_faults *faults)
{
    static const struct storage recorder = {
        .read = on_read,
        .write = on_write,
        .truncate = on_truncate,
        .sync = on_sync,
        .sync_all = on_sync_all,
        .create = on_create,
        .make = on_make,
        .link = on_link,
        .rename = on_rename,
        .remove = on_remove,
        .set_mode = on_set_mode,
        .set_owner = on_set_owner,
        .set_times = on_set_times,
        .set_xattr = on_set_xattr,
        .remove_xattr = on_remove_xattr,
    };
    disk_forget();
    disk.root = *store;
    disk.faults = *faults;
    disk.calls = 0;
    disk.paused = false;
    insist(nftw(store->path, record_contents, 16, FTW_PHYS) == 0);
    record(NAMES, -1, 0, bytes_of(NULL, 0));
    record(SYNC_ALL, -1, 0, bytes_of(NULL, 0));
    storage = &recorder;
}

void disk_detach(void)
{
    storage = &storage_posix;
}

/* Replaying */

/* Of the changes from `synced` to `moment`, the first that is lost; `what` varies the choice. */
static size_t first_lost(size_t synced, size_t moment, uint64_t seed, uint64_t what)
{
    uint64_t mixed = seed * UINT64_C(0x100000001b3) ^ what << 20;
    if (seed == 0)
        return moment;
    size_t pick = random_below(&mixed, 4);
    return pick == 0   ? synced
           : pick == 1 ? moment
                       : synced + random_below(&mixed, moment - synced + 1);
}

static size_t last_sync(size_t moment, enum change_kind kind, ino_t inode)
{
    for (; moment > 0; moment--) {
        const struct change *change = &changes()[moment - 1];
        if (change->kind == SYNC_ALL ||
            (change->kind == kind && (kind == SYNC_NAMES || change->inode == inode)))
            break;
    }
    return moment;
}

static void extend(struct sink *file, size_t size)
{
    size_t more = size - MIN(size, file->size);
    insist(sink_reserve(file, more) && file->data);
    memset(file->data + file->size, 0, more);
    file->size += more;
}

/* Unlike its inode number, this is the same in every run. */
static uint64_t first_change(ino_t inode)
{
    size_t moment = 0;
    while (moment < disk_moment() && changes()[moment].inode != inode)
        moment++;
    return moment + 1;
}

static void replay_file(ino_t inode, size_t moment, uint64_t seed, struct sink *file)
{
    size_t synced = last_sync(moment, SYNC_FILE, inode), length = 0;
    uint64_t what = first_change(inode) << 16;
    size_t lengths_lost = first_lost(synced, moment, seed, what);
    for (size_t i = 0; i < moment; i++) {
        const struct change *change = &changes()[i];
        size_t end = change->offset + change->data.size;
        if (change->inode != inode || (change->kind != WRITE && i >= lengths_lost))
            continue;
        if (change->kind == TRUNCATE) {
            length = change->offset;
            file->size = MIN(file->size, length);
        } else if (change->kind == WRITE && i <= lengths_lost) {
            length = MAX(length, i < lengths_lost ? end : (end - 1) / SECTOR * SECTOR);
        }
        for (size_t at = change->offset, next; change->kind == WRITE && at < end; at = next) {
            next = MIN(end, (at / SECTOR + 1) * SECTOR);
            /* With most seeds whole pages go together, or hardly any write would ever survive. */
            size_t unit = at / SECTOR / (seed % 4 == 1 ? 1 : 64);
            if (i >= first_lost(synced, moment, seed, what + 1 + unit))
                continue;
            extend(file, next);
            memcpy(file->data + at, change->data.data + (at - change->offset), next - at);
        }
    }
    extend(file, length);
    file->size = length;
}

static void write_file(int root, const struct entry *entry, size_t moment, uint64_t seed)
{
    struct sink file = {0};
    replay_file(entry->inode, moment, seed, &file);
    int fd = storage_posix.create(root, entry->path, 0);
    insist(fd >= 0 && storage_posix.truncate(fd, file.size) == 0);
    insist(bytes_all_zero(sink_bytes(&file)) || storage_posix.write(fd, sink_bytes(&file), 0) == 0);
    insist(fchmod(fd, entry->mode & ALLPERMS) == 0);
    close(fd);
    sink_free(&file);
}

static void copy_symlink(int root, const char *path)
{
    char original[PATH_MAX], target[PATH_MAX] = "";
    snprintf(original, sizeof original, "%s/%s", disk.root.path, path);
    insist(readlink(original, target, sizeof target - 1) > 0 && symlinkat(target, root, path) == 0);
}

void disk_cut_power(size_t moment, uint64_t seed, const struct scratch *image)
{
    size_t names = first_lost(last_sync(moment, SYNC_NAMES, 0), moment, seed, 0);
    while (changes()[names - 1].kind != NAMES)
        names--;
    const struct sink *listing = &changes()[names - 1].data;
    const struct entry *entries = LIST_ITEMS(*listing, struct entry);
    int root = open(image->path, O_RDONLY | O_DIRECTORY);
    for (size_t i = 0; i < LIST_COUNT(*listing, struct entry); i++) {
        const struct entry *entry = &entries[i], *twin = entries;
        while (twin->inode != entry->inode)
            twin++;
        if (S_ISDIR(entry->mode))
            insist(mkdirat(root, entry->path, 0) == 0 &&
                   fchmodat(root, entry->path, entry->mode & ALLPERMS, 0) == 0);
        else if (S_ISLNK(entry->mode))
            copy_symlink(root, entry->path);
        else if (twin < entry)
            insist(linkat(root, twin->path, root, entry->path, 0) == 0);
        else
            write_file(root, entry, moment, seed);
    }
    close(root);
}
