#include "fs/store/write/location.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"

void names_lock(struct store *store, bool exclusive)
{
    if (exclusive)
        pthread_rwlock_wrlock(&store->nodes->names);
    else
        pthread_rwlock_rdlock(&store->nodes->names);
}

void names_unlock(struct store *store)
{
    pthread_rwlock_unlock(&store->nodes->names);
}

static void use_cached_dir(struct store *store, struct cached_dir *cached_dir, struct location *out)
{
    assert(mutex_is_locked(&store->nodes->lock));
    cached_dir->users++;
    cached_dir->node->references++;
    out->directory = cached_dir->node;
    out->cached_dir = cached_dir;
    out->backing_dir =
        (struct backing_dir){store, cached_dir->fd, pack_set_hold(cached_dir->packs)};
}

static int open_directory(struct store *store, struct node *directory)
{
    struct location location;
    int error = location_of_name(store, directory, &location);
    int fd = error ? error
                   : openat(location.backing_dir.fd, location.name.text,
                            O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (!error) {
        error = error_of(fd);
        location_release(&location);
    }
    /* To the kernel, -ESTALE says that it should look the path up anew. */
    if (error == -ESTALE || error == -ENOENT || error == -ENOTDIR)
        return error == -ESTALE && store->writable ? -ENOENT : -ESTALE;
    return error ? error : fd;
}

static bool is_same_directory(int fd, const struct pack_set *packs)
{
    struct stat status;
    return packs && fstat(fd, &status) == 0 && status.st_ino == packs->directory.st_ino;
}

static int enter_directory(struct store *store, struct node *directory, struct location *out)
{
    struct node_table *nodes = store->nodes;
    if (!S_ISDIR(directory->type))
        return -ENOTDIR;
    uint64_t now = now_ms();
    pthread_mutex_lock(&nodes->lock);
    struct cached_dir *cached_dir = directory->cached_dir;
    bool fresh =
        cached_dir && (directory == &nodes->root || now < cached_dir->opened_ms + FOLLOW_MS);
    struct pack_set *packs = cached_dir && !fresh ? pack_set_hold(cached_dir->packs) : NULL;
    if (fresh)
        use_cached_dir(store, cached_dir, out);
    pthread_mutex_unlock(&nodes->lock);
    if (fresh)
        return 0;

    cached_dir = malloc(sizeof *cached_dir);
    int fd = cached_dir ? open_directory(store, directory) : -ENOMEM;
    if (fd < 0 || !is_same_directory(fd, packs)) {
        pack_set_release(packs);
        packs = NULL;
    }
    if (fd < 0) {
        free(cached_dir);
        return fd;
    }
    *cached_dir = (struct cached_dir){fd, 1, directory, packs, now};
    pthread_mutex_lock(&nodes->lock);
    size_t slot = 0;
    while (slot < CACHED_DIRS_KEPT &&
           (!directory->cached_dir || nodes->cached_dirs[slot] != directory->cached_dir))
        slot++;
    if (slot == CACHED_DIRS_KEPT)
        slot = nodes->next_cached_dir++ % CACHED_DIRS_KEPT;
    cached_dir_detach(nodes, nodes->cached_dirs[slot]);
    nodes->cached_dirs[slot] = directory->cached_dir = cached_dir;
    use_cached_dir(store, cached_dir, out);
    pthread_mutex_unlock(&nodes->lock);
    return 0;
}

int location_in(struct store *store, struct node *parent, const char *name, struct location *out)
{
    assert(rwlock_is_locked(&store->nodes->names));
    out->name = (struct name){"."};
    int error = name ? name_to_stored(name, &out->name) : 0;
    return error ? error : enter_directory(store, parent, out);
}

/* Gives the node's latest name, and its parent with a reference, or NULL. */
static struct node *latest_link(struct store *store, struct node *node, struct name *stored)
{
    struct node *parent = NULL;
    pthread_mutex_lock(&store->nodes->lock);
    if (node->links) {
        parent = node->links->parent;
        parent->references++;
        memcpy(stored->text, node->links->stored, strlen(node->links->stored) + 1);
    }
    pthread_mutex_unlock(&store->nodes->lock);
    return parent;
}

int location_of_name(struct store *store, struct node *node, struct location *out)
{
    assert(rwlock_is_locked(&store->nodes->names));
    if (node == node_root(store))
        return location_in(store, node, NULL, out);
    struct node *parent = latest_link(store, node, &out->name);
    if (!parent)
        return -ESTALE;
    int error = enter_directory(store, parent, out);
    node_release(store, parent, 1);
    return error == -ENOENT ? -ESTALE : error;
}

/* Reading the id takes an open, which the same backing inode under the same name saves. */
static int check_entry(struct location *location, struct node *node, struct dir_entry *entry)
{
    struct store *store = location->backing_dir.store;
    int error = view_find(&location->backing_dir, location->name.text, entry);
    if (error)
        return error;
    struct entry_status found = {entry->status, entry->member ? 0 : entry->status.st_ino,
                                 !entry->member};
    if (S_ISREG(entry->status.st_mode) && !entry->member &&
        entry->status.st_ino != node_backing_inode(store, node)) {
        error = entry_stat(&location->backing_dir, location->name.text, &found);
        if (!error)
            error = view_find(&location->backing_dir, location->name.text, entry);
    }
    return error || node_is(store, node, &found) ? error : -ESTALE;
}

int location_of(struct store *store, struct node *node, struct location *out,
                struct dir_entry *entry)
{
    int error = location_of_name(store, node, out);
    if (error)
        return error;
    if (node == node_root(store)) {
        *entry = (struct dir_entry){.has_backing = true};
        error = error_of(fstat(store->root_fd, &entry->status));
    } else {
        error = check_entry(out, node, entry);
    }
    if (error)
        location_release(out);
    return error == -ENOENT ? -ESTALE : error;
}

/* The set that was read later is kept for the next user. */
void location_release(struct location *location)
{
    struct store *store = location->backing_dir.store;
    struct pack_set *packs = location->backing_dir.packs;
    pthread_mutex_lock(&store->nodes->lock);
    struct pack_set *kept = location->cached_dir->packs;
    if (packs && (!kept || packs->checked_ms >= kept->checked_ms)) {
        location->cached_dir->packs = packs;
        packs = kept;
    }
    cached_dir_drop(location->cached_dir);
    pthread_mutex_unlock(&store->nodes->lock);
    pack_set_release(packs);
    node_release(store, location->directory, 1);
}

int location_enter(struct store *store, struct node *node, struct location *out,
                   struct dir_entry *entry)
{
    names_lock(store, false);
    int error = entry ? location_of(store, node, out, entry) : location_of_name(store, node, out);
    if (error)
        names_unlock(store);
    return error;
}

void location_leave(struct location *location)
{
    location_release(location);
    names_unlock(location->backing_dir.store);
}

int location_sync(const struct location *location)
{
    int fd = storage_open_directory(location->backing_dir.fd, ".");
    int error = fd < 0 ? fd : storage->sync(fd);
    if (fd >= 0)
        close(fd);
    return error;
}

/* A birth time tells a directory from an earlier one of its path. Should the mark change all the
 * same, that costs a conflict name in some copy, and no text. */
int location_place(const struct location *location, struct identity *identity)
{
    struct store *store = location->backing_dir.store;
    struct statx born;
    identity->name = place_hash(location->name.text);
    if (!store->remote &&
        statx(location->backing_dir.fd, "", AT_EMPTY_PATH, STATX_BTIME | STATX_INO, &born) == 0 &&
        (born.stx_mask & STATX_BTIME) && born.stx_btime.tv_sec != 0) {
        const uint64_t facts[] = {(uint64_t)born.stx_btime.tv_sec, born.stx_btime.tv_nsec,
                                  born.stx_ino};
        identity->directory = (uint32_t)checksum(bytes_of(facts, sizeof facts)) | 1;
        return 0;
    }
    struct sink path = {0};
    int error = node_path(store, location->directory, &path);
    identity->directory = error ? 0 : place_hash((const char *)path.data);
    sink_free(&path);
    return error;
}

int unseen_change_begin(const struct location *location, struct unseen_change *change)
{
    assert(rwlock_is_locked_exclusively(&location->backing_dir.store->nodes->names));
    int dir = location->backing_dir.fd;
    int error = error_of(fstat(dir, &change->before));
    mode_t mode = change->before.st_mode & ALLPERMS;
    change->lent = !error && geteuid() != 0 && !(mode & S_IWUSR) &&
                   storage->set_mode(dir, ".", mode | S_IWUSR) == 0;
    return error;
}

/* Only the owner may set a time, so a refusal is passed over. */
void unseen_change_end(const struct location *location, const struct unseen_change *change)
{
    struct store *store = location->backing_dir.store;
    int dir = location->backing_dir.fd;
    struct stat after;
    if (!change->lent && fstat(dir, &after) == 0 &&
        time_compare(after.st_ctim, change->before.st_ctim) == 0 &&
        after.st_ctim.tv_sec + 1 < time_now().tv_sec)
        return;
    int error = storage->set_times(
        dir, ".", (struct timespec[]){change->before.st_atim, change->before.st_mtim});
    error = error == -EPERM || error == -EACCES ? 0 : error;
    int unrestored =
        change->lent ? storage->set_mode(dir, ".", change->before.st_mode & ALLPERMS) : 0;
    if (error || unrestored)
        store_log(store, "inode %llu: cannot restore a directory's mode or mtime: %s",
                  (unsigned long long)change->before.st_ino,
                  strerror(-(error ? error : unrestored)));
    if (fstat(dir, &after) == 0)
        node_mask_ctime(store, location->directory, &change->before, &after);
    node_note_entries_change(store, location->directory);
}
