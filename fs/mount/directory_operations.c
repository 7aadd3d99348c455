/* Listing and syncing directories. */
#include <dirent.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "fs/mount/control/control.h"
#include "fs/mount/operations.h"
#include "fs/mount/real/replies.h"
#include "fs/mount/real/syncing.h"
#include "fs/mount/search/search_tree.h"

/* "." and ".." come before the listing's entries. */
#define DOTS 2

/* The listing is taken when reading starts, so that offsets survive changes. */
struct directory_handle {
    struct listing listing;
    ino_t dots[DOTS];
    struct control_channel *control;
};

static struct directory_handle *handle_of(const struct fuse_file_info *info)
{
    return (struct directory_handle *)(uintptr_t)info->fh;
}

static void on_opendir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    if (is_search_node(ino)) {
        search_tree_operations.opendir(req, ino, info);
        return;
    }
    struct directory_handle *handle = calloc(1, sizeof *handle);
    info->fh = (uintptr_t)handle;
    if (!handle)
        fuse_reply_err(req, ENOMEM);
    else if (fuse_reply_open(req, info) != 0)
        free(handle);
} // NOLINT(clang-analyzer-unix.Malloc): the kernel holds it until releasedir

static int take_listing(struct store *store, struct node *node, struct directory_handle *handle)
{
    listing_free(&handle->listing);
    handle->dots[0] = node_number(node);
    handle->dots[1] = node_parent_number(store, node);
    return node_list(store, node, &handle->listing);
}

/* A listing that lacks a pack's files ends in an error, so that no backup takes them for deleted.
 */
static int end_of_listing(struct store *store, struct node *node, const struct listing *listing)
{
    const struct set_pack *fault = listing->packs ? pack_set_fault(listing->packs) : NULL;
    struct sink path = {0};
    if (fault && node_path(store, node, &path) == 0)
        store_log(store, "%s%s%s: %s", (const char *)path.data, path.size ? "/" : "", fault->name,
                  describe(fault->error));
    sink_free(&path);
    return fault ? fault->error : 0;
}

/* Gives the name at a position, and what the listing knows of it. */
static struct fuse_entry_param entry_at(const struct directory_handle *handle, size_t position,
                                        struct name *name)
{
    if (position < DOTS) {
        *name = position == 0 ? (struct name){"."} : (struct name){".."};
        return (struct fuse_entry_param){
            .attr = {.st_ino = handle->dots[position], .st_mode = S_IFDIR}};
    }
    const struct listing_entry *entry = &handle->listing.entries[position - DOTS];
    name_from_stored(entry->name, name);
    return (struct fuse_entry_param){
        .attr = {.st_ino = entry->inode, .st_mode = DTTOIF(entry->type)}};
}

/* Returns the entry's size, which is more than the room if it was not added. An entry that cannot
 * be looked up is listed all the same, without attributes. `held` is NULL for a plain listing, and
 * otherwise collects the nodes to which the reply carries a reference. */
static size_t add_entry(fuse_req_t req, struct node *parent, const struct directory_handle *handle,
                        size_t position, struct sink *held, struct buffer room)
{
    struct name name;
    struct fuse_entry_param entry = entry_at(handle, position, &name);
    char *out = (char *)room.data;
    off_t next = (off_t)position + 1;
    struct node *node;
    if (!held) {
        /* A loose file's number is in its header. */
        const struct listing_entry *listed =
            position < DOTS ? NULL : &handle->listing.entries[position - DOTS];
        if (listed && !listed->member && (listed->type == DT_REG || listed->type == DT_UNKNOWN) &&
            node_lookup(store_of(req), parent, name.text, &node, NULL) == 0) {
            entry.attr.st_ino = node_number(node);
            node_release(store_of(req), node, 1);
        }
        return fuse_add_direntry(req, out, room.size, name.text, &entry.attr, next);
    }
    struct stat status;
    if (position >= DOTS && fuse_add_direntry_plus(req, NULL, 0, name.text, NULL, 0) <= room.size &&
        node_lookup(store_of(req), parent, name.text, &node, &status) == 0) {
        if (LIST_ADD(*held, struct node *, node) == 0)
            entry = entry_of(req, node, &status);
        else
            node_release(store_of(req), node, 1);
    }
    return fuse_add_direntry_plus(req, out, room.size, name.text, &entry, next);
}

/* The kernel will never forget what it has not been told of. */
static void reply_listing(fuse_req_t req, struct bytes reply, const struct sink *held)
{
    struct store *store = store_of(req);
    if (fuse_reply_buf(req, (const char *)reply.data, reply.size) == 0)
        return;
    for (size_t i = 0; i < LIST_COUNT(*held, struct node *); i++)
        node_release(store, LIST_ITEMS(*held, struct node *)[i], 1);
}

static void list(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                 struct fuse_file_info *info, bool plus)
{
    struct directory_handle *handle = handle_of(info);
    struct node *node = node_at(req, ino);
    uint8_t *reply = malloc(size);
    int error = reply ? 0 : -ENOMEM;
    if (!error && (offset == 0 || handle->dots[0] == 0))
        error = take_listing(store_of(req), node, handle);
    struct sink held = {0};
    size_t used = 0;
    for (size_t at = (size_t)offset; !error && at < DOTS + handle->listing.count; at++) {
        struct buffer room = {reply + used, size - used};
        size_t needed = add_entry(req, node, handle, at, plus ? &held : NULL, room);
        if (needed > room.size)
            break;
        used += needed;
    }
    if (!error && used == 0)
        error = end_of_listing(store_of(req), node, &handle->listing);
    if (error)
        reply_error(req, NULL, error);
    else
        reply_listing(req, bytes_of(reply, used), &held);
    sink_free(&held);
    free(reply);
}

static void on_readdir(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                       struct fuse_file_info *info)
{
    if (is_search_node(ino))
        search_tree_operations.readdir(req, ino, size, offset, info);
    else
        list(req, ino, size, offset, info, false);
}

static void on_readdirplus(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                           struct fuse_file_info *info)
{
    if (is_search_node(ino))
        search_tree_operations.readdirplus(req, ino, size, offset, info);
    else
        list(req, ino, size, offset, info, true);
}

static void on_releasedir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    if (is_search_node(ino)) {
        search_tree_operations.releasedir(req, ino, info);
        return;
    }
    struct directory_handle *handle = handle_of(info);
    control_release(handle->control);
    listing_free(&handle->listing);
    free(handle);
    fuse_reply_err(req, 0);
}

static void on_fsyncdir(fuse_req_t req, fuse_ino_t ino, int data_only, struct fuse_file_info *info)
{
    (void)data_only;
    (void)info;
    reply_error(req, NULL, is_search_node(ino) ? 0 : sync_node(store_of(req), node_at(req, ino)));
}

static void on_ioctl(fuse_req_t req, fuse_ino_t ino, unsigned command, void *argument,
                     struct fuse_file_info *info, unsigned flags, const void *input,
                     size_t input_size, size_t output_size)
{
    (void)argument;
    if (is_search_node(ino) || !(flags & FUSE_IOCTL_DIR))
        fuse_reply_err(req, ENOTTY);
    else
        control_ioctl(req, node_at(req, ino), &handle_of(info)->control, command,
                      bytes_of(input, input_size), output_size);
}

void add_directory_operations(struct fuse_lowlevel_ops *operations)
{
    operations->opendir = on_opendir;
    operations->readdir = on_readdir;
    operations->readdirplus = on_readdirplus;
    operations->releasedir = on_releasedir;
    operations->fsyncdir = on_fsyncdir;
    operations->ioctl = on_ioctl;
}
