#include "fs/mount/search/search_node.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <search.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/mount/kernel/stale_names.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/user_path.h"

/* For what follows from a node's path alone. */
#define KEPT_SECONDS 60.0
/* Another writer may make a real entry of the search directory's name. */
#define KEPT_SECONDS_READ_ONLY 0.5
/* A result's attributes need only last while ls runs. This bounds how long a change goes unseen if
 * it comes while the kernel is still making the inode, and so cannot be told. */
#define KEPT_SECONDS_RESULT 0.1
/* Of how many nodes the kernel may hold attributes that the next change must recall, at a system
 * call each. */
#define LENT_MAX 256
/* Keeps the numbers apart from those of real files, and within what signed types hold. */
#define NUMBER_MARK (UINT64_C(1) << 62)

/* The kernel drops a directory, from under whoever is in it, if a second lookup gives another
 * node. So there is one for each path that it holds. */
static struct {
    pthread_mutex_t lock;
    void *root; /* for tsearch */
} nodes = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* When the store last changed, and the nodes whose attributes the kernel has been lent since. */
static struct {
    pthread_mutex_t lock;
    struct timespec changed;
    fuse_ino_t lent[LENT_MAX];
    size_t lent_count;
} times = {.lock = PTHREAD_MUTEX_INITIALIZER};

static int compare_nodes(const void *first, const void *second)
{
    const struct search_node *a = first, *b = second;
    if (a->directory != b->directory)
        return (uintptr_t)a->directory < (uintptr_t)b->directory ? -1 : 1;
    int order = strcmp(a->path, b->path);
    return order ? order : memcmp(&a->lines, &b->lines, sizeof a->lines);
}

const char *search_node_name(const struct search_node *node)
{
    const char *slash = strrchr(node->path, '/');
    return slash ? slash + 1 : node->path;
}

ino_t search_node_child_number(ino_t parent, struct bytes name)
{
    return (parent * 31 + checksum(name)) % NUMBER_MARK + NUMBER_MARK;
}

static ino_t number_of(const struct search_node *node)
{
    /* The address is hashed, since anyone may see the number. */
    uintptr_t address = (uintptr_t)node->directory;
    return node->parent ? search_node_child_number(node->parent->number,
                                                   bytes_of_string(search_node_name(node)))
                        : search_node_child_number(0, bytes_of(&address, sizeof address));
}

static struct timespec last_change(void)
{
    pthread_mutex_lock(&times.lock);
    struct timespec changed = times.changed;
    pthread_mutex_unlock(&times.lock);
    return changed;
}

static struct search_node *copy_node(const struct search_node *like, struct timespec time)
{
    size_t path_size = strlen(like->path) + 1;
    size_t file_size = like->file ? strlen(like->file) + 1 : 0;
    struct search_node *node = malloc(sizeof *node + path_size + file_size);
    if (!node)
        return NULL;
    *node = *like;
    node->path = memcpy(node + 1, like->path, path_size);
    if (like->file)
        node->file = memcpy((char *)(node + 1) + path_size, like->file, file_size);
    node->number = number_of(node);
    node->time = time;
    node->references = 0;
    return node;
}

struct search_node *search_node_get(struct mount *mount, const struct search_node *like)
{
    /* A read-only mount is not told when the store changes. */
    struct timespec time = mount->store->writable ? last_change() : time_now();
    pthread_mutex_lock(&nodes.lock);
    struct search_node **found = tfind(like, &nodes.root, compare_nodes);
    struct search_node *node = found ? *found : copy_node(like, time);
    if (node && !found && !tsearch(node, &nodes.root, compare_nodes)) {
        free(node);
        node = NULL;
    }
    bool is_new = node && node->references++ == 0;
    if (is_new && node->parent)
        node->parent->references++;
    pthread_mutex_unlock(&nodes.lock);
    if (is_new && !node->parent)
        node_hold(mount->store, node->directory);
    return node;
}

struct search_node *search_node_get_child(struct mount *mount, struct search_node *parent,
                                          const char *name, struct search_node like)
{
    char *path = path_join(parent->path, name);
    like.directory = parent->directory;
    like.parent = parent;
    like.path = path;
    struct search_node *node = path ? search_node_get(mount, &like) : NULL;
    free(path);
    return node;
}

struct search_node *search_node_hold(struct search_node *node)
{
    pthread_mutex_lock(&nodes.lock);
    node->references++;
    pthread_mutex_unlock(&nodes.lock);
    return node;
}

static void free_node(struct mount *mount, struct search_node *node)
{
    if (!node->parent)
        node_release(mount->store, node->directory, 1);
    free(node);
}

void search_node_release(struct mount *mount, struct search_node *node, uint64_t references)
{
    while (node) {
        pthread_mutex_lock(&nodes.lock);
        assert(node->references >= references);
        node->references -= references;
        bool unused = node->references == 0;
        if (unused)
            tdelete(node, &nodes.root, compare_nodes);
        pthread_mutex_unlock(&nodes.lock);
        if (!unused)
            return;
        struct search_node *parent = node->parent;
        free_node(mount, node);
        node = parent;
        references = 1;
    }
}

void search_nodes_free(struct mount *mount)
{
    while (nodes.root) {
        struct search_node *node = *(struct search_node **)nodes.root;
        tdelete(node, &nodes.root, compare_nodes);
        free_node(mount, node);
    }
}

/* Dropping only attributes takes no lock in the kernel, and does no harm if the node is gone. */
static void recall_attributes(struct mount *mount)
{
    while (times.lent_count > 0)
        fuse_lowlevel_notify_inval_inode(mount->session, times.lent[--times.lent_count], -1, 0);
}

void search_nodes_touch(struct mount *mount)
{
    pthread_mutex_lock(&times.lock);
    times.changed = time_now();
    recall_attributes(mount);
    pthread_mutex_unlock(&times.lock);
}

/* Returns when the store last changed. */
static struct timespec lend_attributes(struct mount *mount, fuse_ino_t ino)
{
    pthread_mutex_lock(&times.lock);
    size_t at = 0;
    while (at < times.lent_count && times.lent[at] != ino)
        at++;
    if (at == LENT_MAX)
        recall_attributes(mount);
    if (at >= times.lent_count)
        times.lent[times.lent_count++] = ino;
    struct timespec changed = times.changed;
    pthread_mutex_unlock(&times.lock);
    return changed;
}

/* One "../" for each part of its path, and then the file's. */
static off_t link_size(const struct search_node *node)
{
    size_t size = strlen(node->file);
    for (; node->parent; node = node->parent)
        size += strlen("../");
    return (off_t)size;
}

/* The modes let the owner try to write, so that a refusal is EROFS and not EACCES. Everyone may
 * try in a shared mount's result directories, since the real directories decide. */
static void fill_status(struct mount *mount, const struct search_node *node, struct stat *status)
{
    *status = (struct stat){.st_ino = node->number,
                            .st_mode = S_IFREG | 0644,
                            .st_nlink = 1,
                            .st_uid = geteuid(),
                            .st_gid = getegid(),
                            .st_mtim = node->time};
    if (node->kind == PATH_AWAITING || node->kind == PATH_QUERY) {
        stale_names_await(search_node_ino(node));
        status->st_mode = S_IFDIR | (node->kind == PATH_QUERY && mount->allow_other ? 0777 : 0755);
        status->st_mtim = lend_attributes(mount, search_node_ino(node));
    } else if (node->kind == PATH_RESULT) {
        status->st_mode = S_IFLNK | 0777;
        status->st_size = link_size(node);
    } else {
        /* An error gets a byte, so that programs which read no more than the size meet it too. */
        status->st_size = node->kind == PATH_HELP
                              ? (off_t)search_help().size
                              : (off_t)node->lines.size + (node->lines.error != 0);
        status->st_blocks = (status->st_size + S_BLKSIZE - 1) / S_BLKSIZE;
    }
    status->st_atim = status->st_ctim = status->st_mtim;
}

static double result_seconds(struct mount *mount, const struct search_node *node, uint64_t version)
{
    if (version == NO_VERSION)
        return 0;
    lend_attributes(mount, search_node_ino(node));
    return searcher_version(mount->searcher) == version ? KEPT_SECONDS_RESULT : 0;
}

/* Making the kernel forget a name would wait for searches of its directory, and so would the save
 * that did it. So a result's name stays, its attributes are recalled, and its target is never kept:
 * the next use comes here, and is refused then. Among several users, even the name that is kept
 * would tell one of another's results, so there each use looks it up anew. */
static double name_seconds(const struct mount *mount, const struct search_node *node)
{
    if (node->kind == PATH_LINES || (node->kind == PATH_RESULT && mount->allow_other))
        return 0;
    return node->parent || mount->store->writable ? KEPT_SECONDS : KEPT_SECONDS_READ_ONLY;
}

struct fuse_entry_param search_node_entry(struct mount *mount, const struct search_node *node,
                                          uint64_t version)
{
    struct fuse_entry_param entry = {.ino = search_node_ino(node),
                                     .attr_timeout = KEPT_SECONDS,
                                     .entry_timeout = name_seconds(mount, node)};
    fill_status(mount, node, &entry.attr);
    if (node->kind == PATH_RESULT && !mount->allow_other)
        entry.attr_timeout = result_seconds(mount, node, version);
    return entry;
}

void search_node_reply(fuse_req_t req, struct search_node *node, uint64_t version)
{
    struct mount *mount = mount_of(req);
    if (!node) {
        fuse_reply_err(req, ENOMEM);
        return;
    }
    struct fuse_entry_param entry = search_node_entry(mount, node, version);
    if (fuse_reply_entry(req, &entry) < 0)
        search_node_release(mount, node, 1);
}
