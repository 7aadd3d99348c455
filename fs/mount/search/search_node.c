#include "fs/mount/search/search_node.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/mount/control/job_pipe.h"
#include "fs/mount/offload.h"

/* Another writer may make a real entry of the search directory's name. */
#define KEPT_SECONDS_READ_ONLY 0.5
/* Keeps the numbers apart from those of real files, and within what signed types hold. */
#define NUMBER_MARK (UINT64_C(1) << 62)

/* The kernel drops a directory, from under whoever is in it, if a second lookup gives another
 * node. So there is one for each path that it holds. */
struct search_tree {
    struct store *store;
    pthread_mutex_t lock;
    void *nodes; /* for tsearch */
};

static int compare_nodes(const void *first, const void *second)
{
    const struct search_node *a = first, *b = second;
    if (a->directory != b->directory)
        return (uintptr_t)a->directory < (uintptr_t)b->directory ? -1 : 1;
    return strcmp(a->path, b->path);
}

static struct search_node *copy_node(const struct search_node *like)
{
    size_t path_size = strlen(like->path) + 1;
    size_t target_size = like->target ? strlen(like->target) + 1 : 0;
    struct search_node *node = malloc(sizeof *node + path_size + target_size);
    if (!node)
        return NULL;
    *node = *like;
    node->path = memcpy(node + 1, like->path, path_size);
    if (like->target)
        node->target = memcpy(node->path + path_size, like->target, target_size);
    return node;
}

static struct search_node *hold(struct search_tree *tree, const struct search_node *like)
{
    pthread_mutex_lock(&tree->lock);
    struct search_node **found = tfind(like, &tree->nodes, compare_nodes);
    struct search_node *node = found ? *found : copy_node(like);
    if (node && !found && !tsearch(node, &tree->nodes, compare_nodes)) {
        free(node);
        node = NULL;
    }
    bool is_new = node && node->references++ == 0;
    pthread_mutex_unlock(&tree->lock);
    if (is_new)
        node_hold(tree->store, node->directory);
    return node;
}

static void free_node(struct search_tree *tree, struct search_node *node)
{
    node_release(tree->store, node->directory, 1);
    free(node);
}

void search_tree_forget(struct mount *mount, fuse_ino_t ino, uint64_t references)
{
    struct search_tree *tree = mount->search_tree;
    struct search_node *node = search_node_of(ino);
    pthread_mutex_lock(&tree->lock);
    node->references -= references;
    bool forgotten = node->references == 0;
    if (forgotten)
        tdelete(node, &tree->nodes, compare_nodes);
    pthread_mutex_unlock(&tree->lock);
    if (forgotten)
        free_node(tree, node);
}

int search_tree_new(struct mount *mount, struct search_tree **out)
{
    struct search_tree *tree = calloc(1, sizeof *tree);
    if (!tree)
        return -ENOMEM;
    tree->store = mount->store;
    pthread_mutex_init(&tree->lock, NULL);
    *out = tree;
    return 0;
}

void search_tree_free(struct search_tree *tree)
{
    if (!tree)
        return;
    offload_wait_all();
    job_pipe_stop_all();
    while (tree->nodes) {
        struct search_node *node = *(struct search_node **)tree->nodes;
        tdelete(node, &tree->nodes, compare_nodes);
        free_node(tree, node);
    }
    pthread_mutex_destroy(&tree->lock);
    free(tree);
}

ino_t search_node_child_number(ino_t parent, struct bytes name)
{
    return (parent * 31 + checksum(name)) % NUMBER_MARK + NUMBER_MARK;
}

static ino_t number_of(const struct search_node *node)
{
    /* The address is hashed, since anyone may see the number. */
    uintptr_t address = (uintptr_t)node->directory;
    ino_t number = search_node_child_number(0, bytes_of(&address, sizeof address));
    for (const char *name = node->path; *name; name += *name == '/') {
        size_t size = strcspn(name, "/");
        number = search_node_child_number(number, bytes_of(name, size));
        name += size;
    }
    return number;
}

/* The modes let the owner try to write, so that the refusal is EROFS and not EACCES. */
void search_node_stat(const struct search_node *node, struct stat *status)
{
    *status = (struct stat){.st_ino = number_of(node),
                            .st_mode = S_IFREG | 0644,
                            .st_nlink = 1,
                            .st_uid = geteuid(),
                            .st_gid = getegid()};
    clock_gettime(CLOCK_REALTIME, &status->st_mtim);
    status->st_atim = status->st_ctim = status->st_mtim;
    if (node->kind == PATH_AWAITING || node->kind == PATH_QUERY) {
        status->st_mode = S_IFDIR | 0755;
    } else if (node->kind == PATH_RESULT) {
        status->st_mode = S_IFLNK | 0777;
        status->st_size = (off_t)strlen(node->target);
    } else if (node->kind == PATH_HELP) {
        status->st_size = (off_t)search_help().size;
    }
}

void search_node_reply(fuse_req_t req, const struct search_node *like)
{
    struct mount *mount = mount_of(req);
    struct search_node *node = hold(mount->search_tree, like);
    if (!node) {
        fuse_reply_err(req, ENOMEM);
        return;
    }
    struct fuse_entry_param entry = {.ino = (uintptr_t)node + 1,
                                     .attr_timeout = SEARCH_KEPT_SECONDS};
    if (node->kind != PATH_RESULT)
        entry.entry_timeout = mount->store->writable ? SEARCH_KEPT_SECONDS : KEPT_SECONDS_READ_ONLY;
    search_node_stat(node, &entry.attr);
    if (fuse_reply_entry(req, &entry) < 0)
        search_tree_forget(mount, entry.ino, 1);
}
