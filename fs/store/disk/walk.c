#include "fs/store/disk/walk.h"

#include <errno.h>
#include <fcntl.h>

#include "fs/store/disk/storage.h"

/* Deeper than this, a directory is closed while its subdirectories are walked. */
#define OPEN_LEVELS_MAX 64

struct walk_state {
    const struct walker *walker;
    bool descends;
    struct sink path; /* of the entry at hand */
    unsigned depth;
};

static const char *path_of(const struct walk_state *state)
{
    return (const char *)state->path.data;
}

static int fail(const struct walk_state *state, int error)
{
    const struct walker *walker = state->walker;
    if (error == -ENOENT)
        return 0;
    return walker->fail ? walker->fail(walker->context, path_of(state), error) : error;
}

static int call(const struct walk_state *state,
                int (*callback)(void *context, const struct walk_entry *entry),
                struct walk_entry *entry)
{
    entry->path = path_of(state);
    return callback ? callback(state->walker->context, entry) : 0;
}

static int walk_backing_dir(struct walk_state *state, struct backing_dir *backing_dir);

static int walk_with_parent_closed(struct walk_state *state, struct backing_dir *parent,
                                   struct backing_dir *child)
{
    struct stat before, after;
    if (fstat(parent->fd, &before) < 0)
        return error_of(-1);
    backing_dir_close(parent);
    int error = walk_backing_dir(state, child);
    if (error)
        return error;
    parent->fd = storage_open_directory(child->fd, "..");
    error = parent->fd < 0 ? parent->fd : error_of(fstat(parent->fd, &after));
    return error || after.st_ino == before.st_ino ? error : -EAGAIN;
}

/* A loose file that has gone since the listing may have been packed. */
static int describe_entry(const struct listing_entry *listed, struct walk_entry *entry)
{
    struct backing_dir *backing_dir = entry->backing_dir;
    struct dir_entry found;
    if (listed->member) {
        entry->pack = listed->pack;
        entry->member = listed->member;
        member_stat(listed->pack->pack, listed->member, &entry->status);
        return 0;
    }
    int error =
        error_of(fstatat(backing_dir->fd, listed->name, &entry->status, AT_SYMLINK_NOFOLLOW));
    if (error != -ENOENT || !backing_dir->store ||
        (error = view_find(backing_dir, listed->name, &found)) != 0)
        return error;
    entry->status = found.status;
    entry->pack = found.pack;
    entry->member = found.member;
    return 0;
}

static int visit(struct walk_state *state, struct walk_entry *entry)
{
    struct pack_set *held = pack_set_hold(entry->backing_dir->packs);
    int result = call(state, state->walker->visit, entry);
    pack_set_release(held);
    return result;
}

static int walk_entry(struct walk_state *state, struct backing_dir *backing_dir,
                      const struct listing_entry *listed)
{
    const char *stored = listed->name;
    struct walk_entry entry = {.backing_dir = backing_dir, .stored = stored};
    int error = describe_entry(listed, &entry);
    if (error)
        return fail(state, error);
    if (!S_ISDIR(entry.status.st_mode) || !state->descends)
        return visit(state, &entry);
    struct backing_dir child = {backing_dir->store, storage_open_directory(backing_dir->fd, stored),
                                NULL};
    if (child.fd < 0)
        return fail(state, child.fd);
    error = ++state->depth > OPEN_LEVELS_MAX ? walk_with_parent_closed(state, backing_dir, &child)
                                             : walk_backing_dir(state, &child);
    state->depth--;
    backing_dir_close(&child);
    return error;
}

static int walk_listed(struct walk_state *state, struct backing_dir *backing_dir,
                       const struct listing_entry *entries, size_t count)
{
    size_t length = state->path.size;
    int error = 0;
    for (size_t i = 0; i < count && !error; i++) {
        const char *stored = entries[i].name;
        struct name name;
        if (backing_dir->store && !name_from_stored(stored, &name))
            continue;
        sink_printf(&state->path, "%s%s", length > 0 ? "/" : "",
                    backing_dir->store ? name.text : stored);
        error = sink_error(&state->path);
        if (!error)
            error = walk_entry(state, backing_dir, &entries[i]);
        state->path.data[state->path.size = length] = 0;
    }
    return error;
}

static int tell_of_packs(struct walk_state *state, const struct pack_set *set)
{
    size_t length = state->path.size;
    int error = 0;
    for (size_t i = 0; i < pack_set_count(set) && !error; i++) {
        const struct set_pack *pack = pack_set_at(set, i);
        if (!pack->error)
            continue;
        sink_printf(&state->path, "%s%s", length > 0 ? "/" : "", pack->name);
        error = state->path.failed ? -ENOMEM : fail(state, pack->error);
        state->path.data[state->path.size = length] = 0;
    }
    return error;
}

static int walk_backing_dir(struct walk_state *state, struct backing_dir *backing_dir)
{
    struct walk_entry self = {.backing_dir = backing_dir, .stored = "."};
    struct listing listing = {0};
    int error = error_of(fstat(backing_dir->fd, &self.status));
    if (!error)
        error = view_list(backing_dir, &listing);
    if (error) {
        listing_free(&listing);
        return fail(state, error);
    }
    error = call(state, state->walker->enter, &self);
    if (!error)
        error = tell_of_packs(state, listing.packs);
    if (!error)
        error = walk_listed(state, backing_dir, listing.entries, listing.count);
    listing_free(&listing);
    return error ? error : call(state, state->walker->leave, &self);
}

int walk(struct store *store, const char *path, const struct walker *walker)
{
    struct walk_state state = {.walker = walker, .descends = true};
    struct backing_dir top;
    int error = backing_dir_open(store, path, &top);
    if (error)
        return error;
    sink_printf(&state.path, "%s", path);
    error = state.path.failed ? -ENOMEM : walk_backing_dir(&state, &top);
    sink_free(&state.path);
    backing_dir_close(&top);
    return error;
}

int walk_entries(struct backing_dir *backing_dir, const char *path,
                 const struct listing_entry *entries, size_t count, const struct walker *walker)
{
    struct walk_state state = {.walker = walker};
    sink_printf(&state.path, "%s", path);
    int error = state.path.failed ? -ENOMEM : walk_listed(&state, backing_dir, entries, count);
    sink_free(&state.path);
    return error;
}
