/* Finding, describing and making nodes. */
#include "fs/store/write/node.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/write/location.h"
#include "fs/store/write/open_file.h"

#define SET_ID_BITS (S_ISUID | S_ISGID)

int node_lookup(struct store *store, struct node *parent, const char *name, struct node **out,
                struct stat *status)
{
    struct location location;
    struct entry_status entry;
    uint64_t activity = store->activity;
    *out = NULL;
    names_lock(store, false);
    int error = location_in(store, parent, name, &location);
    if (!error) {
        error = entry_stat(&location.backing_dir, location.name.text, &entry);
        if (!error)
            error = node_intern(store, parent, location.name.text, &entry, out);
        location_release(&location);
    }
    names_unlock(store);
    if (error || !status)
        return error;
    /* An open file may have changes that are not on disk, or be in the middle of a commit. */
    *status = entry.status;
    if ((*out)->pins_inode || store->activity != activity)
        error = node_stat(store, *out, status);
    else
        node_amend_status(store, *out, status);
    if (error)
        node_release(store, *out, 1);
    return error;
}

ino_t node_number(const struct node *node)
{
    return node->number;
}

int node_resolve_below(struct store *store, struct node *directory, const char *path,
                       struct node **out)
{
    struct node *node = directory;
    struct name name;
    int result;
    node_hold(store, node);
    while ((result = path_take_name(&path, &name)) > 0) {
        struct node *child;
        if ((result = node_lookup(store, node, name.text, &child, NULL)) != 0)
            break;
        node_release(store, node, 1);
        node = child;
    }
    if (result)
        node_release(store, node, 1);
    *out = result ? NULL : node;
    return result;
}

int node_resolve(struct store *store, const char *path, struct node **out)
{
    return node_resolve_below(store, node_root(store), path, out);
}

mode_t node_type_below(struct store *store, struct node *directory, const char *path)
{
    struct node *node;
    if (node_resolve_below(store, directory, path, &node) != 0)
        return 0;
    mode_t type = node->type;
    node_release(store, node, 1);
    return type;
}

int node_open_backing_dir(struct store *store, struct node *node, struct backing_dir *out)
{
    struct location location;
    *out = (struct backing_dir){store, -1, NULL};
    names_lock(store, false);
    int fd = location_in(store, node, NULL, &location);
    if (fd == 0) {
        fd = storage_open_directory(location.backing_dir.fd, ".");
        *out = (struct backing_dir){store, MAX(fd, -1), pack_set_hold(location.backing_dir.packs)};
        location_release(&location);
    }
    names_unlock(store);
    return MIN(fd, 0);
}

int node_open_directory(struct store *store, struct node *node)
{
    struct backing_dir backing_dir;
    int error = node_open_backing_dir(store, node, &backing_dir);
    pack_set_release(backing_dir.packs);
    return error ? error : backing_dir.fd;
}

int node_list(struct store *store, struct node *node, struct listing *out)
{
    struct location location;
    *out = (struct listing){0};
    names_lock(store, false);
    int error = location_in(store, node, NULL, &location);
    if (!error) {
        error = view_list(&location.backing_dir, out);
        location_release(&location);
    }
    names_unlock(store);
    return error;
}

static int stat_by_name(struct store *store, struct node *node, struct stat *status)
{
    struct location location;
    struct entry_status entry;
    if (node == node_root(store))
        return error_of(fstat(store->root_fd, status));
    int error = location_enter(store, node, &location, NULL);
    if (error)
        return error;
    error = entry_stat(&location.backing_dir, location.name.text, &entry);
    location_leave(&location);
    if (error == -ENOENT || (!error && !node_is(store, node, &entry)))
        return -ESTALE;
    *status = entry.status;
    return error;
}

static int stat_nameless(struct store *store, const struct node *node, struct stat *status)
{
    pthread_mutex_lock(&store->nodes->lock);
    bool known = !node->links && node->last;
    if (known)
        *status = *node->last;
    pthread_mutex_unlock(&store->nodes->lock);
    return known ? 0 : -ESTALE;
}

int node_stat(struct store *store, struct node *node, struct stat *status)
{
    node_lock(node, false);
    /* An open member, or any open file in a store that another process writes, may be behind. */
    int error = node->pins_inode && store->writable ? -ESTALE : stat_by_name(store, node, status);
    if (error == -ESTALE)
        error = node->file ? transaction_stat(&node->file->transaction, status)
                           : stat_nameless(store, node, status);
    node_unlock(node);
    if (!error)
        node_amend_status(store, node, status);
    return error;
}

int node_readlink(struct store *store, struct node *node, char target[PATH_MAX])
{
    struct location location;
    struct dir_entry entry;
    int error = location_enter(store, node, &location, &entry);
    if (error)
        return error;
    ssize_t length = readlinkat(location.backing_dir.fd, location.name.text, target, PATH_MAX - 1);
    error = error_of(length);
    location_leave(&location);
    target[MAX(length, 0)] = 0;
    return error;
}

int node_count_mappers(struct node *node, int change)
{
    return atomic_fetch_add(&node->mappers, change) + change;
}

/* Does for the caller what the kernel would have done had they made the file themselves. */
static int give_away(const struct location *location, const struct creation *creation)
{
    int dir = location->backing_dir.fd;
    struct stat parent;
    if (fstat(dir, &parent) < 0)
        return error_of(-1);
    gid_t gid = parent.st_mode & S_ISGID ? (gid_t)-1 : creation->gid;
    int error = storage->set_owner(dir, location->name.text, creation->uid, gid);
    if (!error && (creation->mode & SET_ID_BITS) && !S_ISDIR(creation->mode))
        error = storage->set_mode(dir, location->name.text, creation->mode & ALLPERMS);
    return error;
}

/* The times are set so that they come from the same clock as those of later writes. If that fails,
 * the file system's own times are good enough. */
static int make_empty(int fd, mode_t mode)
{
    struct timespec now = time_now();
    int error = storage->truncate(fd, EMPTY_LENGTH);
    if (!error)
        (void)storage->set_times(fd, NULL, (struct timespec[]){now, now});
    return error || !(mode & SET_ID_BITS) ? error : storage->set_mode(fd, NULL, mode & ALLPERMS);
}

/* Sets *fd for a regular file. */
static int make_entry(const struct location *location, const struct creation *creation, int *fd)
{
    int dir = location->backing_dir.fd;
    const char *name = location->name.text;
    bool foreign = geteuid() == 0 && (creation->uid != 0 || creation->gid != getegid());
    mode_t mode = foreign ? creation->mode & ~(mode_t)SET_ID_BITS : creation->mode;
    int error;
    if (S_ISREG(mode)) {
        *fd = storage->create(dir, name, mode & ALLPERMS);
        error = MIN(*fd, 0);
    } else {
        error = storage->make(dir, name, mode, creation->device, creation->target);
    }
    if (error)
        return error;
    if (S_ISREG(mode))
        error = make_empty(*fd, mode);
    if (!error && foreign)
        error = give_away(location, creation);
    if (error)
        storage->remove(dir, name, S_ISDIR(mode));
    return error;
}

/* A new file's id goes into its first header. */
static int intern_new(struct location *location, struct node **out, struct stat *status)
{
    struct store *store = location->backing_dir.store;
    int error = error_of(
        fstatat(location->backing_dir.fd, location->name.text, status, AT_SYMLINK_NOFOLLOW));
    if (error)
        return error;
    struct entry_status entry = {*status, status->st_ino, .anonymous = true};
    if (S_ISREG(status->st_mode))
        entry.status.st_ino = store_new_id(store);
    /* Another program may have removed the last file of this name, unknown to its node. */
    node_forget_name(store, location->directory, location->name.text);
    error = node_intern(store, location->directory, location->name.text, &entry, out);
    if (!error)
        status->st_ino = (*out)->number;
    return error;
}

static int create(struct store *store, struct node *parent, const char *name,
                  const struct creation *creation, struct node **out, struct stat *status, int *fd)
{
    struct location location;
    names_lock(store, false);
    int error = location_in(store, parent, name, &location);
    if (!error) {
        struct dir_entry entry;
        error = view_find(&location.backing_dir, location.name.text, &entry);
        error = error == -ENOENT ? make_entry(&location, creation, fd) : error ? error : -EEXIST;
        if (!error)
            error = intern_new(&location, out, status);
        location_release(&location);
    }
    names_unlock(store);
    return error;
}

int node_create(struct store *store, struct node *parent, const char *name,
                const struct creation *creation, struct node **out, struct stat *status,
                struct file **file)
{
    struct stat made;
    int fd = -1, error = epoch_enter(store);
    if (error)
        return error;
    error = create(store, parent, name, creation, out, &made, &fd);
    epoch_leave(store);
    node_note_entries_change(store, parent);
    if (!error && S_ISDIR(made.st_mode))
        node_note_entries_change(store, *out);
    store_note_activity(store);
    if (!error && file && fd >= 0) {
        error = file_adopt(store, *out, fd, file);
        if (error)
            node_release(store, *out, 1);
    } else if (fd >= 0) {
        close(fd);
    }
    if (!error && S_ISREG(made.st_mode))
        made.st_size = made.st_blocks = 0;
    if (!error && status)
        *status = made;
    return error;
}
