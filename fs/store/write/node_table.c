#include "fs/store/write/node_table.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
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

static void init_node(struct node *node, const struct stat *status)
{
    *node = (struct node){
        .inode = status->st_ino, .device = status->st_dev, .type = status->st_mode & S_IFMT};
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
    init_node(&nodes->root, &store->root);
    nodes->hides_open_files = storage_is_remote(store->root_fd);
    nodes->root_cached_dir = (struct cached_dir){store->root_fd, 1, &nodes->root, NULL};
    nodes->root.cached_dir = &nodes->root_cached_dir;
    return hash_table_init(&nodes->by_inode);
}

void cached_dir_drop(struct cached_dir *cached_dir)
{
    assert(cached_dir->users > 0);
    if (--cached_dir->users > 0)
        return;
    close(cached_dir->fd);
    pack_release(cached_dir->pack);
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
    free_node(nodes, HASH_ITEM(link, struct node, in_table));
}

void nodes_close(struct store *store)
{
    struct node_table *nodes = store->nodes;
    if (!nodes)
        return;
    pthread_mutex_lock(&nodes->lock);
    hash_table_each(&nodes->by_inode, free_each_node, nodes);
    pthread_mutex_unlock(&nodes->lock);
    pack_release(nodes->root_cached_dir.pack);
    free(nodes->root.mask);
    pthread_rwlock_destroy(&nodes->root.lock);
    pthread_rwlock_destroy(&nodes->names);
    pthread_mutex_destroy(&nodes->gathering);
    pthread_mutex_destroy(&nodes->lock);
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

bool node_is(const struct node *node, const struct stat *status)
{
    return node->inode == status->st_ino && node->device == status->st_dev &&
           node->type == (status->st_mode & S_IFMT);
}

/* A node whose file is gone stays in the table until it is freed, but its inode may be reused. */
static struct node *find(struct node_table *nodes, const struct stat *status)
{
    assert(mutex_is_locked(&nodes->lock));
    struct hash_link *link = hash_table_find(&nodes->by_inode, status->st_ino);
    for (; link; link = hash_table_find_next(link)) {
        struct node *node = HASH_ITEM(link, struct node, in_table);
        if (!node->gone && node_is(node, status))
            return node;
    }
    return NULL;
}

static void release(struct node_table *nodes, struct node *node, uint64_t references)
{
    assert(mutex_is_locked(&nodes->lock));
    node->references -= MIN(references, node->references);
    if (node->references > 0 || node == &nodes->root)
        return;
    hash_table_remove(&nodes->by_inode, &node->in_table);
    for (const struct link *link = node->links; link; link = link->next)
        release(nodes, link->parent, 1);
    free_node(nodes, node);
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

static void add_link(struct node *node, struct link *link)
{
    link->parent->references++;
    link->next = node->links;
    node->links = link;
}

/* Drops the links from `from` on that are this name, or with no parent all of them. */
static void drop_links(struct node_table *nodes, struct link **from, const struct node *parent,
                       const char *stored)
{
    while (*from) {
        struct link *link = *from;
        if (parent && (link->parent != parent || strcmp(link->stored, stored) != 0)) {
            from = &link->next;
            continue;
        }
        *from = link->next;
        release(nodes, link->parent, 1);
        free(link);
    }
}

static bool has_one_name(const struct stat *status)
{
    return S_ISDIR(status->st_mode) || status->st_nlink <= 1;
}

/* Only another process's renames can make a directory seem to lie within itself. */
static bool lies_within(const struct node *node, const struct node *ancestor)
{
    while (node && node != ancestor)
        node = node->links ? node->links->parent : NULL;
    return node != NULL;
}

int node_intern(struct store *store, struct node *parent, const char *stored,
                const struct stat *status, struct node **out)
{
    struct node_table *nodes = store->nodes;
    struct link *link = link_new(parent, stored);
    int error = -ENOMEM;
    pthread_mutex_lock(&nodes->lock);
    struct node *node = link ? find(nodes, status) : NULL;
    if (link && !node && (node = malloc(sizeof *node))) {
        init_node(node, status);
        hash_table_add(&nodes->by_inode, &node->in_table, node->inode);
    }
    if (node)
        error = S_ISDIR(node->type) && lies_within(parent, node) ? -ESTALE : 0;
    if (!error) {
        node->references++;
        add_link(node, link);
        drop_links(nodes, &link->next, has_one_name(status) ? NULL : parent, stored);
    } else {
        free(link);
    }
    pthread_mutex_unlock(&nodes->lock);
    *out = error ? NULL : node;
    return error;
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

void node_move_link(struct store *store, const struct stat *status, struct node *parent,
                    const char *stored, struct link *to)
{
    struct node_table *nodes = store->nodes;
    pthread_mutex_lock(&nodes->lock);
    struct node *node = find(nodes, status);
    if (!node) {
        free(to);
    } else if (to) {
        add_link(node, to);
        drop_links(nodes, &to->next, parent, stored);
    } else {
        node->gone = has_one_name(status);
        drop_links(nodes, &node->links, node->gone ? NULL : parent, stored);
        cached_dir_detach(nodes, node->cached_dir);
        if (!node->links)
            keep_last_status(node, status);
    }
    pthread_mutex_unlock(&nodes->lock);
}

static struct timespec shown_ctime(const struct node *node, const struct stat *status)
{
    bool masked = node->mask && time_compare(node->mask->actual, status->st_ctim) == 0;
    return masked ? node->mask->shown : status->st_ctim;
}

void node_mask_ctime(struct store *store, const struct stat *before, const struct stat *after)
{
    struct node_table *nodes = store->nodes;
    pthread_mutex_lock(&nodes->lock);
    struct node *node = node_is(&nodes->root, before) ? &nodes->root : find(nodes, before);
    if (node) {
        struct ctime_mask mask = {after->st_ctim, shown_ctime(node, before)};
        if (node->mask || (node->mask = malloc(sizeof mask)))
            *node->mask = mask;
    }
    pthread_mutex_unlock(&nodes->lock);
}

void node_amend_status(struct store *store, const struct node *node, struct stat *status)
{
    pthread_mutex_lock(&store->nodes->lock);
    status->st_ctim = shown_ctime(node, status);
    if (node->gone)
        status->st_nlink = 0;
    pthread_mutex_unlock(&store->nodes->lock);
    store_show_root_mode(store, status);
}

void node_note_change(struct store *store, struct node *node, nlink_t names)
{
    pthread_mutex_lock(&store->nodes->lock);
    const struct node *parent = node->links ? node->links->parent : NULL;
    ino_t directory = parent ? parent->inode : 0;
    pthread_mutex_unlock(&store->nodes->lock);
    if (parent)
        store_note_directory_change(store, directory);
    if (S_ISDIR(node->type))
        store_note_directory_change(store, node->inode);
    else if (names > 1 || (names == 1 && !parent))
        store_note_links_change(store);
}
