#include "fs/store/place.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/storage.h"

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

/* Needs the table's lock. */
static void use_handle(struct store *store, struct handle *handle, struct place *out)
{
    handle->users++;
    out->handle = handle;
    out->folder = (struct folder){store, handle->fd, pack_hold(handle->pack)};
}

static int open_directory(struct store *store, struct node *directory)
{
    struct place place;
    struct stat status;
    int error = place_of(store, directory, &place, &status);
    if (error)
        return error == -ESTALE && store->writable ? -ENOENT : error;
    int fd =
        openat(place.folder.fd, place.name.text, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    error = status_of(fd);
    place_release(&place);
    return error ? error : fd;
}

static int enter_directory(struct store *store, struct node *directory, struct place *out)
{
    struct nodes *nodes = store->nodes;
    if (!S_ISDIR(directory->type))
        return -ENOTDIR;
    out->handle = NULL;
    pthread_mutex_lock(&nodes->lock);
    if (directory->handle)
        use_handle(store, directory->handle, out);
    pthread_mutex_unlock(&nodes->lock);
    if (out->handle)
        return 0;

    struct handle *handle = malloc(sizeof *handle);
    int fd = handle ? open_directory(store, directory) : -ENOMEM;
    if (fd < 0) {
        free(handle);
        return fd;
    }
    *handle = (struct handle){fd, 1, directory, NULL};
    pthread_mutex_lock(&nodes->lock);
    size_t slot = nodes->next_handle++ % HANDLES_KEPT;
    handle_detach(nodes, directory->handle);
    handle_detach(nodes, nodes->handles[slot]);
    nodes->handles[slot] = directory->handle = handle;
    use_handle(store, handle, out);
    pthread_mutex_unlock(&nodes->lock);
    return 0;
}

int place_in(struct store *store, struct node *parent, const char *name, struct place *out)
{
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

int place_of(struct store *store, struct node *node, struct place *out, struct stat *status)
{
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
    error = status_of(fstatat(out->folder.fd, root ? "" : out->name.text, status,
                              AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH));
    if (error == -ENOENT || (!error && !node_is(node, status)))
        error = -ESTALE;
    if (error)
        place_release(out);
    return error;
}

void place_release(struct place *place)
{
    struct nodes *nodes = place->folder.store->nodes;
    pthread_mutex_lock(&nodes->lock);
    struct pack *older = place->handle->pack;
    place->handle->pack = place->folder.pack;
    handle_drop(place->handle);
    pthread_mutex_unlock(&nodes->lock);
    pack_release(older);
}

int place_enter(struct store *store, struct node *node, struct place *out, struct stat *status)
{
    names_lock(store, false);
    int error = place_of(store, node, out, status);
    if (error)
        names_unlock(store);
    return error;
}

void place_leave(struct place *place)
{
    place_release(place);
    names_unlock(place->folder.store);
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
    return error ? error : sink_status(path);
}
