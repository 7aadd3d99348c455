#include "fs/store/disk/backing_dir.h"

#include <errno.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/trail.h"
#include "fs/store/disk/user_path.h"

/* Two changes within this many seconds may leave the same time: FAT counts in twos. */
#define TIME_GRAIN_SECONDS 3

int backing_dir_open(struct store *store, const char *path, struct backing_dir *out)
{
    return backing_dir_open_parent(store, path, out, NULL);
}

int backing_dir_open_parent(struct store *store, const char *path, struct backing_dir *out,
                            struct name *stored)
{
    int fd = stored ? path_open_directory(store->root_fd, true, path, stored)
                    : trail_open(store->trail, store->root_fd, true, path);
    *out = (struct backing_dir){store, MAX(fd, -1), NULL};
    return MIN(fd, 0);
}

void backing_dir_close(struct backing_dir *backing_dir)
{
    if (backing_dir->fd >= 0)
        close(backing_dir->fd);
    pack_set_release(backing_dir->packs);
    backing_dir->fd = -1;
    backing_dir->packs = NULL;
}

static bool has_same_times(const struct stat *a, const struct stat *b)
{
    return time_compare(a->st_mtim, b->st_mtim) == 0 && time_compare(a->st_ctim, b->st_ctim) == 0;
}

/* A listing is not taken at one moment. One that runs beside the packing of a file could miss the
 * new pack and then the loose file too, so it is good only if the packs stayed the same. */
static int check_listing(int fd, const struct pack_set *set)
{
    struct stat after;
    struct listing again;
    int error = error_of(fstat(fd, &after));
    if (error || (set->settled && has_same_times(&after, &set->directory)))
        return error;
    error = listing_read(fd, true, &again);
    if (!error && pack_set_names(&again) != set->names)
        error = -ESTALE;
    listing_free(&again);
    return error;
}

static int read_once(struct backing_dir *backing_dir, int fd, struct listing *out)
{
    const struct store *store = backing_dir->store;
    uint64_t pack_changes = store->pack_changes, now = now_ms();
    struct stat before;
    struct pack_set *set;
    int error = error_of(fstat(fd, &before));
    if (!error)
        error = listing_read(fd, true, out);
    if (!error)
        error = pack_set_load(fd, out, backing_dir->packs, &set);
    if (error)
        return error;
    set->directory = before;
    set->settled =
        !store->remote && before.st_ctim.tv_sec + TIME_GRAIN_SECONDS <= time_now().tv_sec;
    set->pack_changes = pack_changes;
    set->checked_ms = now;
    pack_set_release(backing_dir->packs);
    backing_dir->packs = set;
    return 0;
}

static int read_directory(struct backing_dir *backing_dir, struct listing *out, bool checked)
{
    *out = (struct listing){0};
    /* A descriptor of its own, since other threads may be listing the same one. */
    int fd = storage_open_directory(backing_dir->fd, ".");
    if (fd < 0)
        return fd;
    int error = -ESTALE;
    for (int tries = 1; error == -ESTALE && tries <= STALE_TRIES; tries++) {
        listing_free(out);
        error = read_once(backing_dir, fd, out);
        /* Packs do not come and go so fast; tombstones do, and those lose a listing nothing. */
        if (!error && checked && tries <= 2)
            error = check_listing(fd, backing_dir->packs);
    }
    close(fd);
    return error;
}

int backing_dir_read(struct backing_dir *backing_dir, struct listing *out)
{
    return read_directory(backing_dir, out, true);
}

static bool is_current(const struct backing_dir *backing_dir, bool now)
{
    struct pack_set *set = backing_dir->packs;
    struct stat status;
    if (!set || set->pack_changes != backing_dir->store->pack_changes)
        return false;
    uint64_t time = now_ms();
    bool recent = !now && time < set->checked_ms + FOLLOW_MS;
    if (recent && backing_dir->store->writable)
        return true;
    /* A reader must not go back to an old member when the writer packs the loose file. */
    if (fstat(backing_dir->fd, &status) < 0 || !has_same_times(&status, &set->directory))
        return false;
    if (recent)
        return true;
    /* A pack that is still being copied in grows without a change to the directory. */
    for (size_t i = 0; i < pack_set_count(set); i++) {
        if (!pack_set_at(set, i)->pack || !pack_set_at(set, i)->pack->whole)
            return false;
    }
    if (!set->settled)
        return false;
    set->checked_ms = time;
    return true;
}

/* A directory that its owner may enter but not list still shows its loose files. */
static int load_no_packs(struct backing_dir *backing_dir)
{
    if (backing_dir->packs)
        return 0;
    return pack_set_load(backing_dir->fd, &(struct listing){0}, NULL, &backing_dir->packs);
}

int backing_dir_load_packs(struct backing_dir *backing_dir, bool now)
{
    if (is_current(backing_dir, now))
        return 0;
    struct listing listing;
    int error = read_directory(backing_dir, &listing, false);
    listing_free(&listing);
    return error == -EACCES ? load_no_packs(backing_dir) : error;
}
