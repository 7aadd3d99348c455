#include "fs/store/disk/walk.h"

#include <errno.h>
#include <fcntl.h>

#include "fs/store/disk/storage.h"

/* Deeper than this, a directory is closed while its subdirectories are walked. */
#define OPEN_LEVELS_MAX 64

struct walking {
    const struct walker *walker;
    struct sink path;
    unsigned depth;
};

static const char *path_of(const struct walking *walking)
{
    return (const char *)walking->path.data;
}

static int fail(const struct walking *walking, int error)
{
    const struct walker *walker = walking->walker;
    if (error == -ENOENT)
        return 0;
    return walker->fail ? walker->fail(walker->context, path_of(walking), error) : error;
}

static int call(const struct walking *walking,
                int (*callback)(void *context, const struct walk_entry *entry),
                struct walk_entry *entry)
{
    entry->path = path_of(walking);
    return callback ? callback(walking->walker->context, entry) : 0;
}

static int walk_backing_dir(struct walking *walking, struct backing_dir *backing_dir);

static int walk_with_parent_closed(struct walking *walking, struct backing_dir *parent,
                                   struct backing_dir *child)
{
    struct stat before, after;
    if (fstat(parent->fd, &before) < 0)
        return status_of(-1);
    backing_dir_close(parent);
    int error = walk_backing_dir(walking, child);
    if (error)
        return error;
    parent->fd = storage_open_directory(child->fd, "..");
    error = parent->fd < 0 ? parent->fd : status_of(fstat(parent->fd, &after));
    return error || after.st_ino == before.st_ino ? error : -EAGAIN;
}

static int walk_entry(struct walking *walking, struct backing_dir *backing_dir, const char *stored)
{
    struct walk_entry entry = {.backing_dir = backing_dir, .stored = stored};
    int error = status_of(fstatat(backing_dir->fd, stored, &entry.status, AT_SYMLINK_NOFOLLOW));
    if (error)
        return fail(walking, error);
    if (!S_ISDIR(entry.status.st_mode))
        return call(walking, walking->walker->visit, &entry);
    struct backing_dir child = {backing_dir->store, storage_open_directory(backing_dir->fd, stored),
                                NULL};
    if (child.fd < 0)
        return fail(walking, child.fd);
    error = ++walking->depth > OPEN_LEVELS_MAX
                ? walk_with_parent_closed(walking, backing_dir, &child)
                : walk_backing_dir(walking, &child);
    walking->depth--;
    backing_dir_close(&child);
    return error;
}

static int walk_backing_dir(struct walking *walking, struct backing_dir *backing_dir)
{
    struct walk_entry self = {.backing_dir = backing_dir, .stored = "."};
    struct listing listing = {0};
    int error = status_of(fstat(backing_dir->fd, &self.status));
    if (!error)
        error = listing_read(backing_dir->fd, false, &listing);
    if (error)
        return fail(walking, error);
    error = call(walking, walking->walker->enter, &self);
    size_t length = walking->path.size;
    for (size_t i = 0; i < listing.count && !error; i++) {
        struct name name;
        if (!name_from_stored(listing.entries[i].name, &name))
            continue;
        sink_printf(&walking->path, "%s%s", length > 0 ? "/" : "", name.text);
        error = sink_status(&walking->path);
        if (!error)
            error = walk_entry(walking, backing_dir, listing.entries[i].name);
        walking->path.data[walking->path.size = length] = 0;
    }
    listing_free(&listing);
    return error ? error : call(walking, walking->walker->leave, &self);
}

int walk(struct store *store, const char *path, const struct walker *walker)
{
    struct walking walking = {.walker = walker};
    struct backing_dir top;
    int error = backing_dir_open(store, path, &top);
    if (error)
        return error;
    sink_printf(&walking.path, "%s", path);
    error = walking.path.failed ? -ENOMEM : walk_backing_dir(&walking, &top);
    sink_free(&walking.path);
    backing_dir_close(&top);
    return error;
}
