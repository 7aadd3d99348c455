#include "fs/store/write/location.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/storage.h"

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
    out->cached_dir = cached_dir;
    out->backing_dir = (struct backing_dir){store, cached_dir->fd, pack_hold(cached_dir->pack)};
}

static int open_directory(struct store *store, struct node *directory)
{
    struct location location;
    struct stat status;
    int error = location_of(store, directory, &location, &status);
    if (error)
        return error == -ESTALE && store->writable ? -ENOENT : error;
    int fd = openat(location.backing_dir.fd, location.name.text,
                    O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    error = error_of(fd);
    location_release(&location);
    return error ? error : fd;
}

static int enter_directory(struct store *store, struct node *directory, struct location *out)
{
    struct node_table *nodes = store->nodes;
    if (!S_ISDIR(directory->type))
        return -ENOTDIR;
    out->cached_dir = NULL;
    pthread_mutex_lock(&nodes->lock);
    if (directory->cached_dir)
        use_cached_dir(store, directory->cached_dir, out);
    pthread_mutex_unlock(&nodes->lock);
    if (out->cached_dir)
        return 0;

    struct cached_dir *cached_dir = malloc(sizeof *cached_dir);
    int fd = cached_dir ? open_directory(store, directory) : -ENOMEM;
    if (fd < 0) {
        free(cached_dir);
        return fd;
    }
    *cached_dir = (struct cached_dir){fd, 1, directory, NULL};
    pthread_mutex_lock(&nodes->lock);
    size_t slot = nodes->next_cached_dir++ % CACHED_DIRS_KEPT;
    cached_dir_detach(nodes, directory->cached_dir);
    cached_dir_detach(nodes, nodes->cached_dirs[slot]);
    nodes->cached_dirs[slot] = directory->cached_dir = cached_dir;
    use_cached_dir(store, cached_dir, out);
    pthread_mutex_unlock(&nodes->lock);
    return 0;
}

int location_in(struct store *store, struct node *parent, const char *name, struct location *out)
{
    assert(rwlock_is_locked(&store->nodes->names));
    int error = name_to_stored(name, &out->name);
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

int location_of(struct store *store, struct node *node, struct location *out, struct stat *status)
{
    assert(rwlock_is_locked(&store->nodes->names));
    bool root = node == node_root(store);
    out->name = (struct name){"."};
    struct node *parent = root ? node : latest_link(store, node, &out->name);
    if (!parent)
        return -ESTALE;
    int error = enter_directory(store, parent, out);
    if (!root)
        node_release(store, parent, 1);
    if (error)
        return error;
    error = error_of(fstatat(out->backing_dir.fd, root ? "" : out->name.text, status,
                             AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH));
    if (error == -ENOENT || (!error && !node_is(node, status)))
        error = -ESTALE;
    if (error)
        location_release(out);
    return error;
}

void location_release(struct location *location)
{
    struct node_table *nodes = location->backing_dir.store->nodes;
    pthread_mutex_lock(&nodes->lock);
    struct pack *older = location->cached_dir->pack;
    location->cached_dir->pack = location->backing_dir.pack;
    cached_dir_drop(location->cached_dir);
    pthread_mutex_unlock(&nodes->lock);
    pack_release(older);
}

int location_enter(struct store *store, struct node *node, struct location *out,
                   struct stat *status)
{
    names_lock(store, false);
    int error = location_of(store, node, out, status);
    if (error)
        names_unlock(store);
    return error;
}

void location_leave(struct location *location)
{
    location_release(location);
    names_unlock(location->backing_dir.store);
}

static int put_path(const struct store *store, const struct node *node, struct sink *path)
{
    struct name name;
    if (node == &store->nodes->root)
        return 0;
    if (!node->links || !name_from_stored(node->links->stored, &name))
        return -ENOENT;
    int error = put_path(store, node->links->parent, path);
    sink_printf(path, "%s%s", node->links->parent == &store->nodes->root ? "" : "/", name.text);
    return error;
}

int node_path(struct store *store, struct node *node, struct sink *path)
{
    sink_printf(path, "%s", "");
    pthread_mutex_lock(&store->nodes->lock);
    int error = put_path(store, node, path);
    pthread_mutex_unlock(&store->nodes->lock);
    return error ? error : sink_error(path);
}
