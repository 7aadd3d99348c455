/* Looking up, making, linking, renaming and removing. */
#include <errno.h>

#include "fs/mount/operations.h"
#include "fs/mount/real/real_files.h"
#include "fs/mount/real/replies.h"
#include "fs/mount/real/syncing.h"
#include "fs/mount/search/search_tree.h"

/* A real entry with the search directory's name comes first, so that nothing is hidden. */
static void on_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    struct node *node = NULL;
    struct stat status;
    if (is_search_node(parent)) {
        search_tree_operations.lookup(req, parent, name);
        return;
    }
    int error = node_lookup(store_of(req), node_at(req, parent), name, &node, &status);
    if (error == -ENOENT && strcmp(name, mount_of(req)->search_name) == 0)
        search_tree_enter(req, node_at(req, parent));
    else
        reply_entry(req, error, node, &status);
}

static void on_forget_many(fuse_req_t req, size_t count, struct fuse_forget_data *forgets)
{
    for (size_t i = 0; i < count; i++) {
        if (is_search_node(forgets[i].ino))
            search_tree_forget(mount_of(req), forgets[i].ino, forgets[i].nlookup);
        else
            node_release(store_of(req), node_at(req, forgets[i].ino), forgets[i].nlookup);
    }
    fuse_reply_none(req);
}

static void on_forget(fuse_req_t req, fuse_ino_t ino, uint64_t references)
{
    on_forget_many(req, 1, &(struct fuse_forget_data){ino, references});
}

static void make(fuse_req_t req, fuse_ino_t parent, const char *name, struct creation creation)
{
    struct node *node = NULL;
    struct stat status;
    if (refuse_search_node(req, parent))
        return;
    int error =
        node_create(store_of(req), node_at(req, parent), name, &creation, &node, &status, NULL);
    if (!error && (error = sync_after_creation(req, node_at(req, parent), node)) != 0)
        node_release(store_of(req), node, 1);
    reply_entry(req, error, node, &status);
}

static void on_mknod(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode, dev_t device)
{
    struct creation creation = creation_for(req, parent, mode);
    creation.device = device;
    make(req, parent, name, creation);
}

static void on_mkdir(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode)
{
    make(req, parent, name, creation_for(req, parent, S_IFDIR | mode));
}

static void on_symlink(fuse_req_t req, const char *target, fuse_ino_t parent, const char *name)
{
    struct creation creation = creation_for(req, parent, S_IFLNK | ACCESSPERMS);
    creation.target = target;
    make(req, parent, name, creation);
}

static void on_readlink(fuse_req_t req, fuse_ino_t ino)
{
    char target[PATH_MAX];
    if (is_search_node(ino)) {
        search_tree_operations.readlink(req, ino);
        return;
    }
    int error = node_readlink(store_of(req), node_at(req, ino), target);
    if (error)
        reply_error(req, NULL, error);
    else
        fuse_reply_readlink(req, target);
}

static void on_link(fuse_req_t req, fuse_ino_t ino, fuse_ino_t parent, const char *name)
{
    struct stat status;
    if (refuse_search_node(req, ino) || refuse_search_node(req, parent))
        return;
    struct node *node = node_at(req, ino);
    int error = node_link(store_of(req), node, node_at(req, parent), name);
    if (!error)
        error = sync_after_naming(req, node_at(req, parent));
    if (!error)
        error = node_stat(store_of(req), node, &status);
    if (!error)
        node_hold(store_of(req), node);
    reply_entry(req, error, node, &status);
}

/* The kernel found this name, so if it is not a real one it is the search directory's. */
static void reply_about_name(fuse_req_t req, const char *name, int error)
{
    bool virtual = error == -ENOENT && strcmp(name, mount_of(req)->search_name) == 0;
    reply_error(req, NULL, virtual ? -EROFS : error);
}

static void on_unlink(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (is_search_node(parent))
        search_tree_operations.unlink(req, parent, name);
    else
        reply_about_name(req, name, remove_real_name(req, node_at(req, parent), name, false));
}

static void on_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!refuse_search_node(req, parent))
        reply_about_name(req, name, remove_real_name(req, node_at(req, parent), name, true));
}

static bool is_search_directory(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    struct node *real;
    if (strcmp(name, mount_of(req)->search_name) != 0)
        return false;
    if (node_lookup(store_of(req), node_at(req, parent), name, &real, NULL) != 0)
        return true;
    node_release(store_of(req), real, 1);
    return false;
}

static void on_rename(fuse_req_t req, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                      const char *new_name, unsigned flags)
{
    if (!is_search_node(new_parent) && is_search_directory(req, new_parent, new_name))
        reply_error(req, NULL, -EROFS);
    else if (is_search_node(parent) || is_search_node(new_parent))
        search_tree_operations.rename(req, parent, name, new_parent, new_name, flags);
    else
        reply_about_name(req, name,
                         rename_real_name(req, node_at(req, parent), name, node_at(req, new_parent),
                                          new_name, flags));
}

void add_name_operations(struct fuse_lowlevel_ops *operations)
{
    operations->lookup = on_lookup;
    operations->forget = on_forget;
    operations->forget_multi = on_forget_many;
    operations->mknod = on_mknod;
    operations->mkdir = on_mkdir;
    operations->symlink = on_symlink;
    operations->readlink = on_readlink;
    operations->link = on_link;
    operations->unlink = on_unlink;
    operations->rmdir = on_rmdir;
    operations->rename = on_rename;
}
