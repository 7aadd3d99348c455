#include "fs/store/write/node_table.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/times.h"
#include "fs/store/write/file.h"

/* Each lingering file costs a descriptor. */
#define LINGERING_MAX 64

/* Otherwise a steady flow of readers would keep a rename or a write waiting for ever. */
static void init_fair_lock(pthread_rwlock_t *lock)
{
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(lock, &attributes);
    pthread_rwlockattr_destroy(&attributes);
}

static void init_node(struct node *node, const struct stat *status, bool anonymous)
{
    *node = (struct node){.id = status->st_ino,
                          .number = status->st_ino,
                          .device = status->st_dev,
                          .type = status->st_mode & S_IFMT,
                          .anonymous = anonymous};
    init_fair_lock(&node->lock);
}

int nodes_open(struct store *store)
{
    struct node_table *nodes = store->nodes = calloc(1, sizeof *nodes);
    if (!nodes)
        return -ENOMEM;
    pthread_mutex_init(&nodes->lock, NULL);
    pthread_mutex_init(&nodes->gathering, NULL);
    init_fair_lock(&nodes->names);
    init_node(&nodes->root, &store->root, true);
    nodes->root_cached_dir = (struct cached_dir){store->root_fd, 1, &nodes->root, NULL, 0};
    nodes->root.cached_dir = &nodes->root_cached_dir;
    int error = hash_table_init(&nodes->by_name);
    if (!error)
        error = hash_table_init(&nodes->by_number);
    return error ? error : hash_table_init(&nodes->by_inode);
}

void cached_dir_drop(struct cached_dir *cached_dir)
{
    assert(cached_dir->users > 0);
    if (--cached_dir->users > 0)
        return;
    close(cached_dir->fd);
    pack_set_release(cached_dir->packs);
    free(cached_dir);
}

void cached_dir_detach(struct node_table *nodes, struct cached_dir *cached_dir)
{
    assert(mutex_is_locked(&nodes->lock));
    if (!cached_dir)
        return;
    for (size_t i = 0; i < CACHED_DIRS_KEPT; i++)
        if (nodes->cached_dirs[i] == cached_dir)
            nodes->cached_dirs[i] = NULL;
    cached_dir->node->cached_dir = NULL;
    cached_dir_drop(cached_dir);
}

static void free_node(struct node_table *nodes, struct node *node)
{
    cached_dir_detach(nodes, node->cached_dir);
    for (struct link *link = node->links, *next; link; link = next) {
        next = link->next;
        free(link);
    }
    pthread_rwlock_destroy(&node->lock);
    free(node->last);
    free(node->mask);
    free(node);
}

static void free_each_node(void *nodes, struct hash_link *link)
{
    free_node(nodes, HASH_ITEM(link, struct node, by_number));
}

void nodes_close(struct store *store)
{
    struct node_table *nodes = store->nodes;
    if (!nodes)
        return;
    pthread_mutex_lock(&nodes->lock);
    hash_table_each(&nodes->by_number, free_each_node, nodes);
    pthread_mutex_unlock(&nodes->lock);
    pack_set_release(nodes->root_cached_dir.packs);
    free(nodes->root.mask);
    pthread_rwlock_destroy(&nodes->root.lock);
    pthread_rwlock_destroy(&nodes->names);
    pthread_mutex_destroy(&nodes->gathering);
    pthread_mutex_destroy(&nodes->lock);
    hash_table_free(&nodes->by_name);
    hash_table_free(&nodes->by_number);
    hash_table_free(&nodes->by_inode);
    free(nodes);
}

struct node *node_root(struct store *store)
{
    return &store->nodes->root;
}

void node_lock(struct node *node, bool exclusive)
{
    if (exclusive)
        pthread_rwlock_wrlock(&node->lock);
    else
        pthread_rwlock_rdlock(&node->lock);
}

void node_unlock(struct node *node)
{
    pthread_rwlock_unlock(&node->lock);
}

static bool is_same_file(const struct node *node, const struct entry_status *entry)
{
    if (node->type != (entry->status.st_mode & S_IFMT))
        return false;
    bool same_inode = entry->backing_inode != 0 && entry->backing_inode == node->by_inode.key;
    /* Whoever has a file open keeps that one, also if its name gets a later version of it. */
    if (!S_ISREG(node->type) || node->pins_inode)
        return !S_ISREG(node->type) || same_inode;
    return entry->status.st_ino == node->id ||
           (entry->anonymous && (node->anonymous || same_inode));
}

bool node_is(struct store *store, const struct node *node, const struct entry_status *entry)
{
    pthread_mutex_lock(&store->nodes->lock);
    bool same = is_same_file(node, entry);
    pthread_mutex_unlock(&store->nodes->lock);
    return same;
}

static void set_backing_inode(struct node_table *nodes, struct node *node, ino_t inode)
{
    if (node->by_inode.key == inode)
        return;
    if (node->by_inode.key != 0)
        hash_table_remove(&nodes->by_inode, &node->by_inode);
    node->by_inode.key = 0;
    if (inode != 0)
        hash_table_add(&nodes->by_inode, &node->by_inode, inode);
}

void node_set_backing_inode(struct store *store, struct node *node, ino_t inode)
{
    pthread_mutex_lock(&store->nodes->lock);
    set_backing_inode(store->nodes, node, inode);
    pthread_mutex_unlock(&store->nodes->lock);
}

ino_t node_backing_inode(struct store *store, const struct node *node)
{
    pthread_mutex_lock(&store->nodes->lock);
    ino_t inode = node->by_inode.key;
    pthread_mutex_unlock(&store->nodes->lock);
    return inode;
}

static void release(struct node_table *nodes, struct node *node, uint64_t references)
{
    assert(mutex_is_locked(&nodes->lock));
    node->references -= MIN(references, node->references);
    if (node->references > 0 || node == &nodes->root)
        return;
    hash_table_remove(&nodes->by_number, &node->by_number);
    set_backing_inode(nodes, node, 0);
    for (struct link *link = node->links; link; link = link->next) {
        hash_table_remove(&nodes->by_name, &link->by_name);
        release(nodes, link->parent, 1);
    }
    free_node(nodes, node);
}

ino_t node_parent_number(struct store *store, const struct node *node)
{
    pthread_mutex_lock(&store->nodes->lock);
    ino_t number = node->links ? node->links->parent->number : node->number;
    pthread_mutex_unlock(&store->nodes->lock);
    return number;
}

void node_hold(struct store *store, struct node *node)
{
    pthread_mutex_lock(&store->nodes->lock);
    node->references++;
    pthread_mutex_unlock(&store->nodes->lock);
}

void node_release(struct store *store, struct node *node, uint64_t references)
{
    pthread_mutex_lock(&store->nodes->lock);
    /* The open file holds one reference itself. */
    bool only_file_left = node->lingers && node->references == references + 1;
    if (only_file_left) {
        node->lingers = false;
        store->nodes->lingering--;
    }
    release(store->nodes, node, references);
    pthread_mutex_unlock(&store->nodes->lock);
    if (only_file_left)
        file_close(node->file);
}

void node_let_linger(struct store *store, struct file *file)
{
    struct node *node = file_node(file);
    pthread_mutex_lock(&store->nodes->lock);
    bool lingers = node->gone && !node->lingers && store->nodes->lingering < LINGERING_MAX;
    node->lingers |= lingers;
    store->nodes->lingering += lingers;
    pthread_mutex_unlock(&store->nodes->lock);
    if (!lingers)
        file_close(file);
}

struct link *link_new(struct node *parent, const char *stored)
{
    size_t size = strlen(stored) + 1;
    struct link *link = malloc(sizeof *link + size);
    if (link) {
        *link = (struct link){.parent = parent};
        memcpy(link->stored, stored, size);
    }
    return link;
}

static uint64_t name_key(const struct node *parent, const char *stored)
{
    return checksum(bytes_of_string(stored)) + (uintptr_t)parent;
}

static struct link *find_link(struct node_table *nodes, const struct node *parent,
                              const char *stored)
{
    assert(mutex_is_locked(&nodes->lock));
    for (struct hash_link *at = hash_table_find(&nodes->by_name, name_key(parent, stored)); at;
         at = hash_table_find_next(at)) {
        struct link *link = HASH_ITEM(at, struct link, by_name);
        if (link->parent == parent && strcmp(link->stored, stored) == 0)
            return link;
    }
    return NULL;
}

static void unchain(const struct link *link)
{
    struct link **from = &link->node->links;
    while (*from != link)
        from = &(*from)->next;
    *from = link->next;
}

static void drop_link(struct node_table *nodes, struct link *link)
{
    unchain(link);
    hash_table_remove(&nodes->by_name, &link->by_name);
    cached_dir_detach(nodes, link->node->cached_dir);
    release(nodes, link->parent, 1);
    free(link);
}

/* The node that had the name is gone, unless it has another, or a later lookup finds one. */
static void forget_name(struct node_table *nodes, const struct node *parent, const char *stored)
{
    struct link *old = find_link(nodes, parent, stored);
    if (old) {
        old->node->gone = !old->next && old->node->links == old;
        drop_link(nodes, old);
    }
}

static void add_link(struct node_table *nodes, struct node *node, struct link *link)
{
    link->parent->references++;
    forget_name(nodes, link->parent, link->stored);
    link->node = node;
    link->next = node->links;
    node->links = link;
    node->gone = false;
    hash_table_add(&nodes->by_name, &link->by_name, name_key(link->parent, link->stored));
}

static bool has_one_name(const struct stat *status)
{
    return S_ISDIR(status->st_mode) || status->st_nlink <= 1;
}

/* The same file under another name: a hard link, or an open file that another program has moved. A
 * copy has the same id too, but is a second file. */
static struct node *find_by_inode(struct node_table *nodes, const struct entry_status *entry)
{
    bool linked = !has_one_name(&entry->status);
    struct hash_link *at =
        entry->backing_inode ? hash_table_find(&nodes->by_inode, entry->backing_inode) : NULL;
    for (; at; at = hash_table_find_next(at)) {
        struct node *node = HASH_ITEM(at, struct node, by_inode);
        if ((node->pins_inode || (linked && !node->gone)) && node->device == entry->status.st_dev &&
            is_same_file(node, entry))
            return node;
    }
    return NULL;
}

static bool is_number_taken(struct node_table *nodes, ino_t number)
{
    for (struct hash_link *at = hash_table_find(&nodes->by_number, number); at;
         at = hash_table_find_next(at)) {
        if (!HASH_ITEM(at, struct node, by_number)->gone)
            return true;
    }
    return number == nodes->root.number;
}

static struct node *add_node(struct node_table *nodes, const struct entry_status *entry,
                             struct link *link)
{
    struct node *node = malloc(sizeof *node);
    if (!node)
        return NULL;
    init_node(node, &entry->status, entry->anonymous);
    /* Linked first, so that the node which it replaces gives up its number. */
    add_link(nodes, node, link);
    while (is_number_taken(nodes, node->number))
        node->number = id_from(node->number * 31 + checksum(bytes_of_string(link->stored)));
    hash_table_add(&nodes->by_number, &node->by_number, node->number);
    return node;
}

static struct node *intern(struct node_table *nodes, struct node *parent, const char *stored,
                           const struct entry_status *entry)
{
    struct link *link = find_link(nodes, parent, stored);
    if (link && is_same_file(link->node, entry)) {
        unchain(link);
        link->next = link->node->links;
        link->node->links = link;
        return link->node;
    }
    if (!(link = link_new(parent, stored)))
        return NULL;
    struct node *node = find_by_inode(nodes, entry);
    if (node) {
        add_link(nodes, node, link);
        while (has_one_name(&entry->status) && link->next)
            drop_link(nodes, link->next);
    } else if (!(node = add_node(nodes, entry, link))) {
        free(link);
    }
    return node;
}

int node_intern(struct store *store, struct node *parent, const char *stored,
                const struct entry_status *entry, struct node **out)
{
    pthread_mutex_lock(&store->nodes->lock);
    struct node *node = *out = intern(store->nodes, parent, stored, entry);
    if (node) {
        node->references++;
        set_backing_inode(store->nodes, node, entry->backing_inode);
    }
    pthread_mutex_unlock(&store->nodes->lock);
    return node ? 0 : -ENOMEM;
}

void node_add_name(struct store *store, struct node *node, struct link *link)
{
    pthread_mutex_lock(&store->nodes->lock);
    add_link(store->nodes, node, link);
    pthread_mutex_unlock(&store->nodes->lock);
}

/* The kernel may still ask about a node that has no name, if it is open or a working directory. */
static void keep_last_status(struct node *node, const struct stat *status)
{
    if (!node->last)
        node->last = malloc(sizeof *node->last);
    if (node->last) {
        *node->last = *status;
        node->last->st_nlink = has_one_name(status) ? 0 : status->st_nlink - 1;
    }
}

void node_remove_name(struct store *store, struct node *parent, const char *stored,
                      const struct stat *status)
{
    struct node_table *nodes = store->nodes;
    parent->removals++;
    pthread_mutex_lock(&nodes->lock);
    struct link *link = find_link(nodes, parent, stored);
    struct node *node = link ? link->node : NULL;
    if (node)
        drop_link(nodes, link);
    if (node && status) {
        node->gone = has_one_name(status);
        for (struct link *next = node->links; node->gone && (link = next);) {
            next = link->next;
            drop_link(nodes, link);
        }
        if (!node->links)
            keep_last_status(node, status);
    }
    pthread_mutex_unlock(&nodes->lock);
}

bool node_name_is_open(struct store *store, const struct node *parent, const char *stored)
{
    pthread_mutex_lock(&store->nodes->lock);
    const struct link *link = find_link(store->nodes, parent, stored);
    bool open = link && link->node->pins_inode;
    pthread_mutex_unlock(&store->nodes->lock);
    return open;
}

void node_forget_name(struct store *store, struct node *parent, const char *stored)
{
    pthread_mutex_lock(&store->nodes->lock);
    forget_name(store->nodes, parent, stored);
    pthread_mutex_unlock(&store->nodes->lock);
}

static struct timespec shown_ctime(const struct node *node, const struct stat *status)
{
    bool masked = node->mask && time_compare(node->mask->actual, status->st_ctim) == 0;
    return masked ? node->mask->shown : status->st_ctim;
}

void node_mask_ctime(struct store *store, struct node *directory, const struct stat *before,
                     const struct stat *after)
{
    pthread_mutex_lock(&store->nodes->lock);
    struct ctime_mask mask = {after->st_ctim, shown_ctime(directory, before)};
    if (directory->mask || (directory->mask = malloc(sizeof mask)))
        *directory->mask = mask;
    pthread_mutex_unlock(&store->nodes->lock);
}

void node_amend_status(struct store *store, struct node *node, struct stat *status)
{
    pthread_mutex_lock(&store->nodes->lock);
    status->st_ctim = shown_ctime(node, status);
    if (node->gone)
        status->st_nlink = 0;
    pthread_mutex_unlock(&store->nodes->lock);
    status->st_ino = node->number;
    node->shown_size = status->st_size;
    if (node == node_root(store))
        status->st_mode |= epoch_noted_root(store);
}

static int put_path(const struct store *store, const struct node *node, struct sink *path)
{
    struct name name;
    if (node == &store->nodes->root)
        return 0;
    if (!node->links || !name_from_stored(node->links->stored, &name))
        return -ENOENT;
    int error = put_path(store, node->links->parent, path);
    if (node->links->parent != &store->nodes->root)
        sink_put(path, "/", 1);
    sink_put(path, name.text, strlen(name.text));
    return error;
}

int node_path(struct store *store, struct node *node, struct sink *path)
{
    pthread_mutex_lock(&store->nodes->lock);
    int error = put_path(store, node, path);
    pthread_mutex_unlock(&store->nodes->lock);
    sink_printf(path, "%s", "");
    return error ? error : sink_error(path);
}

/* With `own`, of the node as a directory; and with `parent`, of the directory that holds it. */
static void note_paths(struct store *store, struct node *node, bool own, bool parent)
{
    struct sink path = {0};
    int error = store->observers ? node_path(store, node, &path) : -ENOENT;
    if (!error && own)
        store_note_directory_change(store, (const char *)path.data);
    if (!error && parent && path.size > 0) {
        char *slash = strrchr((char *)path.data, '/');
        *(slash ? slash : (char *)path.data) = '\0';
        store_note_directory_change(store, (const char *)path.data);
    }
    if (error == -ENOMEM)
        store_note_all_changed(store);
    sink_free(&path);
}

void node_note_entries_change(struct store *store, struct node *directory)
{
    note_paths(store, directory, true, false);
}

void node_note_change(struct store *store, struct node *node, nlink_t names)
{
    pthread_mutex_lock(&store->nodes->lock);
    bool unplaced = !node->links && !node->gone && node != node_root(store);
    pthread_mutex_unlock(&store->nodes->lock);
    note_paths(store, node, S_ISDIR(node->type), true);
    if (!S_ISDIR(node->type) && (names > 1 || unplaced))
        store_note_all_changed(store);
}
