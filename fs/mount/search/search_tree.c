#include "fs/mount/search/search_tree.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/mount/kernel/offload.h"
#include "fs/mount/real/replies.h"
#include "fs/mount/search/claims.h"
#include "fs/mount/search/hits.h"
#include "fs/mount/search/lines.h"
#include "fs/mount/search/result.h"
#include "fs/mount/search/saving.h"
#include "fs/mount/search/search_listing.h"
#include "fs/store/disk/user_path.h"

static struct store_observer observer;

static void on_activity(void *mount)
{
    search_nodes_touch(mount);
    hits_expire(mount);
}

void search_tree_start(struct mount *mount)
{
    search_nodes_touch(mount);
    mount->before_stale_reply = claims_note_stale;
    observer = (struct store_observer){.context = mount, .activity = on_activity};
    store_add_observer(mount->store, &observer);
}

void search_tree_stop(struct mount *mount)
{
    store_remove_observer(mount->store, &observer);
    hits_clear(mount);
    claims_clear(mount);
    lines_clear();
    search_nodes_free(mount);
}

void search_tree_enter(fuse_req_t req, struct node *directory)
{
    struct search_node like = {directory, .path = "", .kind = PATH_AWAITING};
    search_node_reply(req, search_node_get(mount_of(req), &like), NO_VERSION);
}

void search_tree_forget(struct mount *mount, fuse_ino_t ino, uint64_t references)
{
    search_node_release(mount, search_node_of(ino), references);
}

/* The name is the sender's alone, so the kernel is not to keep it. */
static int reply_real_file(fuse_req_t req, const struct search_node *query, const char *path)
{
    struct store *store = store_of(req);
    struct node *parent, *node;
    struct name name;
    struct stat status;
    int error = result_enter_parent(req, query, path, &parent, &name);
    if (error)
        return error;
    error = node_lookup(store, parent, name.text, &node, &status);
    node_release(store, parent, 1);
    if (error)
        return error;
    error = S_ISREG(status.st_mode) ? 0 : -ENOENT;
    struct fuse_entry_param entry = {.ino = (uintptr_t)node, .attr = shown_status(&status)};
    if (error || fuse_reply_entry(req, &entry) != 0)
        node_release(store, node, 1);
    return error;
}

/* These three reply and return true, unless that takes a search and they may not block. */

static bool look_up_result(fuse_req_t req, struct search_node *query, const char *name,
                           bool may_block)
{
    struct result result;
    int error = result_find(req, query, name, may_block, &result);
    struct search_node like = {.kind = PATH_RESULT, .file = result.path};
    if (!error && result.form == RESULT_LINK)
        search_node_reply(req, search_node_get_child(mount_of(req), query, name, like),
                          result.version);
    else if (!error)
        error = result.form == RESULT_FILE ? reply_real_file(req, query, result.path) : -ENOENT;
    free(result.path);
    if (error == -EWOULDBLOCK && !may_block)
        return false;
    if (error)
        fuse_reply_err(req, -error);
    return true;
}

/* ESTALE makes the kernel look the name up anew, and so find that it is gone. In a shared mount it
 * has only just done that. */
static int check_link(fuse_req_t req, struct search_node *node, bool may_block, uint64_t *version)
{
    int error = result_check_link(req, node, may_block, version);
    if (error == -ESTALE)
        claims_note_link(req, node, true);
    if (error && (error != -EWOULDBLOCK || may_block))
        fuse_reply_err(req, -error);
    return error;
}

static bool stat_node(fuse_req_t req, struct search_node *node, bool may_block)
{
    uint64_t version = NO_VERSION;
    int error = node->kind == PATH_RESULT ? check_link(req, node, may_block, &version) : 0;
    if (error)
        return error != -EWOULDBLOCK;
    struct fuse_entry_param entry = search_node_entry(mount_of(req), node, version);
    fuse_reply_attr(req, &entry.attr, entry.attr_timeout);
    return true;
}

static bool read_link(fuse_req_t req, struct search_node *node, bool may_block)
{
    uint64_t version;
    int error = check_link(req, node, may_block, &version);
    if (error)
        return error != -EWOULDBLOCK;
    struct sink target = {0};
    for (const struct search_node *above = node; above->parent; above = above->parent)
        sink_printf(&target, "../");
    sink_printf(&target, "%s", node->file);
    claims_note_link(req, node, false);
    if (target.failed || target.size >= PATH_MAX)
        fuse_reply_err(req, target.failed ? ENOMEM : ENAMETOOLONG);
    else
        fuse_reply_readlink(req, (const char *)target.data);
    sink_free(&target);
    return true;
}

struct offloaded_lookup {
    struct search_node *query;
    char name[];
};

static void look_up_offloaded(const struct offload_request *request)
{
    struct offloaded_lookup *lookup = request->subject;
    look_up_result(request->req, lookup->query, lookup->name, true);
    free(lookup);
}

static void stat_offloaded(const struct offload_request *request)
{
    stat_node(request->req, request->subject, true);
}

static void read_link_offloaded(const struct offload_request *request)
{
    read_link(request->req, request->subject, true);
}

static void look_up_in_results(fuse_req_t req, struct search_node *query, const char *name)
{
    if (look_up_result(req, query, name, false))
        return;
    size_t size = strlen(name) + 1;
    struct offloaded_lookup *lookup = malloc(sizeof *lookup + size);
    if (!lookup) {
        fuse_reply_err(req, ENOMEM);
        return;
    }
    lookup->query = query;
    memcpy(lookup->name, name, size);
    offload_answer(&(struct offload_request){req, lookup, .answer = look_up_offloaded});
}

/* Returns an enum path_kind, or an error. */
static int kind_of_child(const struct search_node *parent, const char *name)
{
    struct search_path parsed;
    char *path = path_join(parent->path, name);
    int error = path ? search_path_parse(bytes_of_string(path), &parsed) : -ENOMEM;
    free(path);
    if (error)
        return error;
    enum path_kind kind = parsed.kind;
    search_path_free(&parsed);
    return (int)kind;
}

static void on_lookup(fuse_req_t req, fuse_ino_t ino, const char *name)
{
    struct search_node *parent = search_node_of(ino);
    int kind = kind_of_child(parent, name);
    if (kind == PATH_RESULT || (kind == -ENOENT && parent->kind == PATH_QUERY))
        look_up_in_results(req, parent, name);
    else if (kind == PATH_LINES)
        lines_look_up(req, parent);
    else if (kind < 0)
        fuse_reply_err(req, -kind);
    else
        search_node_reply(req,
                          search_node_get_child(mount_of(req), parent, name,
                                                (struct search_node){.kind = (enum path_kind)kind}),
                          NO_VERSION);
}

static void on_getattr(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)info;
    if (!stat_node(req, search_node_of(ino), false))
        offload_answer(
            &(struct offload_request){req, search_node_of(ino), .answer = stat_offloaded});
}

static void on_readlink(fuse_req_t req, fuse_ino_t ino)
{
    struct search_node *node = search_node_of(ino);
    if (node->kind != PATH_RESULT)
        fuse_reply_err(req, EINVAL);
    else if (!read_link(req, node, false))
        offload_answer(&(struct offload_request){req, node, .answer = read_link_offloaded});
}

const struct fuse_lowlevel_ops search_tree_operations = {
    .lookup = on_lookup,
    .getattr = on_getattr,
    .readlink = on_readlink,
    .create = search_create,
    .unlink = search_unlink,
    .rename = search_rename,
    .opendir = search_opendir,
    .readdir = search_readdir,
    .readdirplus = search_readdirplus,
    .releasedir = search_releasedir,
    .open = search_open,
    .read = search_read,
    .release = search_release,
};
