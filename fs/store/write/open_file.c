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
#include "fs/store/write/tombstone.h"

static uint64_t contents_id(const struct slot *slot)
{
    const uint64_t facts[] = {slot->size, (uint64_t)slot->mtime.tv_sec,
                              (uint64_t)slot->mtime.tv_nsec, slot->root.checksum};
    return checksum(bytes_of(facts, sizeof facts));
}

/* Replacing a damaged file is the way to mend it. An older member must not come back instead. */
static int discard_damage(struct store *store, struct node *node)
{
    struct location location;
    struct dir_entry entry;
    struct stat status;
    int error = epoch_enter(store);
    if (error)
        return error;
    names_lock(store, true);
    error = location_of(store, node, &location, &entry);
    if (!error) {
        int fd = entry.member ? -EBADMSG
                              : store_open_file(store, location.backing_dir.fd, location.name.text,
                                                O_RDWR, &status);
        error = fd < 0 ? fd : remove_members(&location);
        if (!error)
            error = stored_file_make_empty(fd);
        if (fd >= 0)
            close(fd);
        location_release(&location);
    }
    names_unlock(store);
    epoch_leave(store);
    return error;
}

static int open_stored_file(struct store *store, struct node *node, int access,
                            struct stored_file *stored_file)
{
    struct location location;
    struct entry_status entry;
    int error = location_enter(store, node, &location, NULL);
    if (error)
        return error;
    error = stored_file_open_for(&location.backing_dir, location.name.text, access, stored_file);
    location_leave(&location);
    if (error)
        return error == -ENOENT ? -ESTALE : error;
    stored_file_stat(stored_file, &entry);
    if (node_is(store, node, &entry))
        return 0;
    stored_file_close(stored_file);
    return -ESTALE;
}

/* A stub is replaced when it is changed, so only a loose or empty file keeps its inode. */
static void begin_transaction(struct file *file, bool writable)
{
    const struct stored_file *stored_file = &file->transaction.stored_file;
    bool is_member = stored_file->form == FORM_MEMBER;
    transaction_begin(&file->transaction);
    if (stored_file->anonymous)
        file->transaction.identity.id = file->node->id;
    file->writable = writable && !is_member;
    node_set_backing_inode(file->store, file->node,
                           stored_file->fd >= 0 ? stored_file->status.st_ino : 0);
    file->node->pins_inode = !is_member;
}

void file_replace_stored(struct file *file, const struct stored_file *fresh, bool writable)
{
    assert(rwlock_is_locked_exclusively(&file->node->lock) && !file->transaction.changed);
    transaction_end(&file->transaction);
    file->transaction.stored_file = *fresh;
    begin_transaction(file, writable);
}

/* Makes node->file of a file whose stored_file is open. */
static void attach(struct store *store, struct node *node, struct file *file, bool writable)
{
    assert(rwlock_is_locked_exclusively(&node->lock) && !node->file);
    struct node_table *nodes = store->nodes;
    file->store = store;
    file->node = node;
    if (node->closed_contents != contents_id(&file->transaction.stored_file.slot))
        node->cache_is_stale = true;
    begin_transaction(file, writable);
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
    file->node->pins_inode = false;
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
    struct dir_entry entry;
    if (!file->store->writable)
        return -EROFS;
    if (file->writable || file->transaction.stored_file.form == FORM_MEMBER)
        return 0;
    int fd = location_enter(file->store, file->node, &location, &entry);
    if (fd == 0) {
        fd = store_open_file(file->store, location.backing_dir.fd, location.name.text, O_RDWR,
                             &entry.status);
        location_leave(&location);
        if (fd >= 0 && entry.status.st_ino != file->transaction.stored_file.status.st_ino) {
            close(fd);
            fd = -ESTALE;
        }
    }
    if (fd == -ESTALE)
        fd = reopen_nameless(file);
    return fd < 0 ? fd : take_descriptor(file, fd);
}

int file_reopen(struct file *file)
{
    struct stored_file fresh;
    int error = open_stored_file(file->store, file->node, O_RDONLY, &fresh);
    if (error)
        return error;
    if (contents_id(&fresh.slot) != contents_id(&file->transaction.stored_file.slot))
        file->node->cache_is_stale = true;
    file_replace_stored(file, &fresh, false);
    return 0;
}

bool file_is_current(struct file *file)
{
    const struct stored_file *stored_file = &file->transaction.stored_file;
    struct location location;
    struct dir_entry entry;
    if (stored_file->fd >= 0 || location_enter(file->store, file->node, &location, &entry) != 0)
        return stored_file_is_current(stored_file);
    bool current = entry.member && entry.pack->pack->checksum == stored_file->pack->checksum &&
                   member_key(entry.member) == member_key(stored_file->member);
    location_leave(&location);
    return current;
}

/* A loose file needs no name to be read again. A member that has lost its name stays as it was. */
int file_refresh(struct file *file)
{
    assert(rwlock_is_locked_exclusively(&file->node->lock));
    const struct stored_file *stored_file = &file->transaction.stored_file;
    struct stored_file fresh;
    if (file_is_current(file))
        return 0;
    int error = file_reopen(file);
    if (error != -ESTALE || stored_file->form == FORM_MEMBER)
        return error == -ESTALE ? 0 : error;
    int fd = fcntl(stored_file->fd, F_DUPFD_CLOEXEC, 0);
    error = fd < 0
                ? error_of(fd)
                : stored_file_adopt(&(struct backing_dir){file->store, -1, NULL}, "", fd, &fresh);
    if (error && fd >= 0)
        close(fd);
    if (!error)
        file_replace_stored(file, &fresh, false);
    return error == -EBADF ? -ESTALE : error;
}

/* Whoever opens a file is to get what its name leads to now. -ESTALE sends them to look it up anew.
 */
static int check_open_file(struct file *file)
{
    struct location location;
    struct dir_entry entry;
    if (file->transaction.stored_file.form == FORM_MEMBER || !file->store->writable)
        return file_refresh(file);
    names_lock(file->store, false);
    int error = location_of(file->store, file->node, &location, &entry);
    if (!error)
        location_release(&location);
    names_unlock(file->store);
    pthread_mutex_lock(&file->store->nodes->lock);
    bool replaced = error == -ESTALE && file->node->links;
    pthread_mutex_unlock(&file->store->nodes->lock);
    return replaced ? -ESTALE : 0;
}

static int open_locked(struct store *store, struct node *node, int flags)
{
    bool writing = (flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC);
    if (writing && !store->writable)
        return -EROFS;
    if (node->file) {
        if (!store->writable)
            node->cache_is_stale = true;
        int error = check_open_file(node->file);
        return error || !writing ? error : file_make_writable(node->file);
    }
    struct file *file = calloc(1, sizeof *file);
    if (!file)
        return -ENOMEM;
    struct stored_file *stored_file = &file->transaction.stored_file;
    int error = open_stored_file(store, node, writing ? O_RDWR : O_RDONLY, stored_file);
    if (error == -EBADMSG && (flags & O_TRUNC) && (error = discard_damage(store, node)) == 0)
        error = open_stored_file(store, node, O_RDWR, stored_file);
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
    bool cached = !*error && (file->store->writable || file_is_current(file));
    file->node->closed_contents = cached ? contents_id(&file->transaction.stored_file.slot) : 0;
    if (file->edited && !*error)
        file->node->shown_size = (long long)file->transaction.size;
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

bool file_size_is_news(struct file *file)
{
    node_lock(file->node, false);
    long long size = (long long)file->transaction.size;
    bool news = file->opens == 1 && atomic_exchange(&file->node->shown_size, size) != size;
    node_unlock(file->node);
    return news;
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
