/* Opening and closing files, and the list of those that are open. */
#include "fs/store/write/open_file.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "codec/base/locks.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/location.h"

static uint64_t contents_id(const struct slot *slot)
{
    const uint64_t facts[] = {slot->size, (uint64_t)slot->mtime.tv_sec,
                              (uint64_t)slot->mtime.tv_nsec, slot->root.checksum};
    return checksum(bytes_of(facts, sizeof facts));
}

/* Replacing a damaged file is the way to mend it. */
static int discard_damage(struct location *location, int fd, struct stored_file *stored_file)
{
    struct store *store = location->backing_dir.store;
    int error = epoch_enter(store);
    if (error)
        return error;
    error = stored_file_make_empty(fd);
    epoch_leave(store);
    return error ? error
                 : stored_file_adopt(&location->backing_dir, location->name.text, fd, stored_file);
}

static int open_stored_file(struct store *store, struct node *node, int flags,
                            struct stored_file *stored_file)
{
    struct location location;
    struct stat status;
    int error = location_enter(store, node, &location, &status);
    if (error)
        return error;
    int fd = store_open_file(store, location.backing_dir.fd, location.name.text, flags & O_ACCMODE,
                             &status);
    if (fd < 0 || !node_is(node, &status))
        error = fd < 0 ? fd : -ESTALE;
    else
        error = stored_file_adopt(&location.backing_dir, location.name.text, fd, stored_file);
    if (error == -EBADMSG && fd >= 0 && (flags & O_TRUNC))
        error = discard_damage(&location, fd, stored_file);
    if (error && fd >= 0)
        close(fd);
    location_leave(&location);
    return error;
}

/* Makes node->file of a file whose stored_file is open. */
static void attach(struct store *store, struct node *node, struct file *file, bool writable)
{
    assert(rwlock_is_locked_exclusively(&node->lock) && !node->file);
    struct node_table *nodes = store->nodes;
    file->store = store;
    file->node = node;
    file->writable = writable;
    if (node->closed_contents != contents_id(&file->transaction.stored_file.slot))
        node->cache_is_stale = true;
    transaction_begin(&file->transaction);
    node->file = file;
    pthread_mutex_lock(&nodes->lock);
    node->references++;
    file->next = nodes->files;
    if (file->next)
        file->next->previous = file;
    nodes->files = file;
    pthread_mutex_unlock(&nodes->lock);
}

/* Leaves the file's reference to its node for the caller to release. */
static void detach(struct file *file)
{
    struct node_table *nodes = file->store->nodes;
    pthread_mutex_lock(&nodes->lock);
    *(file->previous ? &file->previous->next : &nodes->files) = file->next;
    if (file->next)
        file->next->previous = file->previous;
    pthread_mutex_unlock(&nodes->lock);
    file->node->file = NULL;
    file->node->was_open = true;
    transaction_end(&file->transaction);
    free(file);
}

static int take_descriptor(struct file *file, int fd)
{
    int error = error_of(dup3(fd, file->transaction.stored_file.fd, O_CLOEXEC));
    close(fd);
    file->writable |= !error;
    return error;
}

static int reopen_nameless(const struct file *file)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file->transaction.stored_file.fd);
    int fd = open(path, O_RDWR | O_CLOEXEC);
    return fd < 0 ? error_of(fd) : fd;
}

int file_make_writable(struct file *file)
{
    assert(rwlock_is_locked_exclusively(&file->node->lock));
    struct location location;
    struct stat status;
    if (file->writable || !file->store->writable)
        return file->writable ? 0 : -EROFS;
    int fd = location_enter(file->store, file->node, &location, &status);
    if (fd == 0) {
        fd = store_open_file(file->store, location.backing_dir.fd, location.name.text, O_RDWR,
                             &status);
        location_leave(&location);
    } else if (fd == -ESTALE) {
        fd = reopen_nameless(file);
    }
    return fd < 0 ? fd : take_descriptor(file, fd);
}

/* A loose file needs no name to be read again, but a stub does. */
int file_refresh(struct file *file)
{
    assert(rwlock_is_locked_exclusively(&file->node->lock));
    struct stored_file fresh;
    if (stored_file_is_current(&file->transaction.stored_file))
        return 0;
    int error = open_stored_file(file->store, file->node, O_RDONLY, &fresh);
    if (error == -ESTALE) {
        struct backing_dir nowhere = {file->store, -1, NULL};
        int fd = fcntl(file->transaction.stored_file.fd, F_DUPFD_CLOEXEC, 0);
        error = fd < 0 ? error_of(fd) : stored_file_adopt(&nowhere, "", fd, &fresh);
        if (error && fd >= 0)
            close(fd);
    }
    if (error)
        return error == -EBADF ? -ESTALE : error;
    transaction_end(&file->transaction);
    file->transaction.stored_file = fresh;
    transaction_begin(&file->transaction);
    return 0;
}

static int open_locked(struct store *store, struct node *node, int flags)
{
    bool writing = (flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC);
    if (writing && !store->writable)
        return -EROFS;
    if (node->file) {
        if (!store->writable)
            node->cache_is_stale = true;
        return writing ? file_make_writable(node->file) : 0;
    }
    struct file *file = calloc(1, sizeof *file);
    if (!file)
        return -ENOMEM;
    int error = open_stored_file(store, node, writing ? O_RDWR | (flags & O_TRUNC) : 0,
                                 &file->transaction.stored_file);
    if (error)
        free(file);
    else
        attach(store, node, file, writing);
    return error;
}

int file_open(struct store *store, struct node *node, int flags, struct file **out)
{
    *out = NULL;
    if (!S_ISREG(node->type))
        return S_ISDIR(node->type) ? -EISDIR : -EINVAL;
    node_lock(node, true);
    int error = open_locked(store, node, flags);
    struct file *file = error ? NULL : node->file;
    if (file)
        file->opens++;
    node_unlock(node);
    if (file && (flags & O_TRUNC) && (error = file_truncate(file, 0)) != 0)
        file_close(file);
    *out = error ? NULL : file;
    return error;
}

static int adopt_locked(struct store *store, struct node *node, int fd)
{
    struct backing_dir nowhere = {store, -1, NULL};
    if (node->file)
        return take_descriptor(node->file, fd);
    struct file *file = calloc(1, sizeof *file);
    int error =
        file ? stored_file_adopt(&nowhere, "", fd, &file->transaction.stored_file) : -ENOMEM;
    if (error) {
        free(file);
        close(fd);
    } else {
        attach(store, node, file, true);
    }
    return error;
}

int file_adopt(struct store *store, struct node *node, int fd, struct file **out)
{
    node_lock(node, true);
    int error = adopt_locked(store, node, fd);
    *out = error ? NULL : node->file;
    if (!error)
        node->file->opens++;
    node_unlock(node);
    return error;
}

/* Returns whether that was the last close. The caller must then release the file's reference to its
 * node. */
static bool close_locked(struct file *file, int *error)
{
    assert(rwlock_is_locked_exclusively(&file->node->lock) && file->opens > 0);
    *error = 0;
    if (--file->opens > 0)
        return false;
    if (file->writable)
        *error = file_commit_locked(file, false, WASTE_AT_CLOSE);
    bool cached = !*error &&
                  (file->store->writable || stored_file_is_current(&file->transaction.stored_file));
    file->node->closed_contents = cached ? contents_id(&file->transaction.stored_file.slot) : 0;
    detach(file);
    return true;
}

int file_close(struct file *file)
{
    struct store *store = file->store;
    struct node *node = file->node;
    int error;
    node_lock(node, true);
    bool last = close_locked(file, &error);
    node_unlock(node);
    if (last)
        node_release(store, node, 1);
    return error;
}

struct node *file_node(const struct file *file)
{
    return file->node;
}

bool file_renew_cache(struct file *file)
{
    return atomic_exchange(&file->node->cache_is_stale, false);
}

bool file_is_open(struct store *store, const struct stat *status)
{
    pthread_mutex_lock(&store->nodes->lock);
    const struct file *file = store->nodes->files;
    while (file && !node_is(file->node, status))
        file = file->next;
    pthread_mutex_unlock(&store->nodes->lock);
    return file != NULL;
}

/* Calls act on each open file under its node's lock, and returns the first error. */
static int each_open_file(struct store *store, int (*act)(struct file *file, const void *context),
                          const void *context)
{
    struct sink held = {0};
    pthread_mutex_lock(&store->nodes->lock);
    for (struct file *file = store->nodes->files; file; file = file->next) {
        if (LIST_ADD(held, struct node *, file->node) == 0)
            file->node->references++;
    }
    pthread_mutex_unlock(&store->nodes->lock);
    int first_error = sink_error(&held);
    struct node **nodes = LIST_ITEMS(held, struct node *);
    for (size_t i = 0; i < LIST_COUNT(held, struct node *); i++) {
        node_lock(nodes[i], true);
        int error = nodes[i]->file ? act(nodes[i]->file, context) : 0;
        node_unlock(nodes[i]);
        node_release(store, nodes[i], 1);
        first_error = first_error ? first_error : error;
    }
    sink_free(&held);
    return first_error;
}

static int commit_one(struct file *file, const void *context)
{
    (void)context;
    return file_commit_locked(file, false, WASTE_WHILE_OPEN);
}

int files_commit_all(struct store *store)
{
    return each_open_file(store, commit_one, NULL);
}

static int close_one(struct file *file, const void *context)
{
    struct store *store = file->store;
    struct node *node = file->node;
    int error;
    (void)context;
    file->opens = 1;
    node->lingers = false;
    close_locked(file, &error);
    node_release(store, node, 1);
    return error;
}

int files_close_all(struct store *store)
{
    return each_open_file(store, close_one, NULL);
}

struct extent_visitor {
    int (*visit)(void *context, const struct extent *extent);
    void *context;
};

static int visit_one(struct file *file, const void *context)
{
    const struct extent_visitor *visitor = context;
    return stored_file_each_extent(&file->transaction.stored_file, visitor->visit,
                                   visitor->context);
}

int files_each_extent(struct store *store, int (*visit)(void *context, const struct extent *extent),
                      void *context)
{
    return each_open_file(store, visit_one, &(struct extent_visitor){visit, context});
}
