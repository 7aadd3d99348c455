#include "fs/mount/search/search_listing.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "fs/mount/kernel/offload.h"
#include "fs/mount/search/hits.h"

/* "." and ".." come before the other entries. */
#define DOTS 2

/* The kernel sends one request at a time for a handle. An entry's offset is its position. */
struct listing_handle {
    struct search_node *node;
    bool plus;
    struct hit_list *hits; /* of a result directory; NULL until it is read */
    struct path_entry modifiers[PATH_LISTING_MAX]; /* of any other */
    size_t modifier_count;
};

static struct listing_handle *handle_of(const struct fuse_file_info *info)
{
    return (struct listing_handle *)(uintptr_t)info->fh;
}

static const char *entry_at(const struct listing_handle *handle, size_t position,
                            char room[RESULT_NAME_MAX + 1], struct stat *status)
{
    const struct search_node *node = handle->node;
    const char *name = room;
    status->st_mode = S_IFDIR;
    if (position < DOTS) {
        status->st_ino = position > 0 && node->parent ? node->parent->number : node->number;
        return position > 0 ? ".." : ".";
    }
    if (handle->hits) {
        result_name(bytes_of_string(hit_list_path(handle->hits, position - DOTS)), room);
        status->st_mode = S_IFLNK;
    } else {
        name = handle->modifiers[position - DOTS].name;
        status->st_mode = handle->modifiers[position - DOTS].kind == PATH_HELP ? S_IFREG : S_IFDIR;
    }
    status->st_ino = search_node_child_number(node->number, bytes_of_string(name));
    return name;
}

/* A result that comes with its node saves a colouring ls two round trips. The kernel asks in this
 * way for the start of a listing, and for more while the caller looks at what it has got. */
static void attach_node(fuse_req_t req, const struct listing_handle *handle, size_t position,
                        const char *name, struct fuse_entry_param *entry, struct sink *attached)
{
    struct mount *mount = mount_of(req);
    struct search_node like = {.kind = PATH_RESULT,
                               .file = hit_list_path(handle->hits, position - DOTS)};
    struct search_node *node = search_node_get_child(mount, handle->node, name, like);
    if (node && list_add(attached, &node, sizeof(struct search_node *)) == 0)
        *entry = search_node_entry(mount, node, handle->hits->version);
    else
        search_node_release(mount, node, 1);
}

static size_t fill(const struct listing_handle *handle, const struct offload_request *request,
                   char *reply, struct sink *attached)
{
    fuse_req_t req = request->req;
    size_t count = DOTS + (handle->hits ? hit_list_count(handle->hits) : handle->modifier_count);
    size_t filled = 0;
    for (uint64_t at = request->offset; at < count; at++) {
        struct fuse_entry_param entry = {0};
        char text[RESULT_NAME_MAX + 1];
        const char *name = entry_at(handle, (size_t)at, text, &entry.attr);
        size_t room = request->size - filled;
        off_t next = (off_t)at + 1;
        if (handle->plus && handle->hits && at >= DOTS && !mount_of(req)->allow_other &&
            fuse_add_direntry_plus(req, NULL, 0, name, NULL, 0) <= room)
            attach_node(req, handle, (size_t)at, name, &entry, attached);
        size_t size = handle->plus
                          ? fuse_add_direntry_plus(req, reply + filled, room, name, &entry, next)
                          : fuse_add_direntry(req, reply + filled, room, name, &entry.attr, next);
        if (size > room)
            break;
        filled += size;
    }
    return filled;
}

/* A search's error follows the hits that it did find. */
static void reply_entries(const struct offload_request *request)
{
    const struct listing_handle *handle = request->subject;
    struct mount *mount = mount_of(request->req);
    struct sink attached = {0}; /* of nodes, whose references go with the reply */
    char *reply = malloc(request->size);
    size_t size = reply ? fill(handle, request, reply, &attached) : 0;
    int error = !reply ? ENOMEM : size == 0 && handle->hits ? handle->hits->error : 0;
    bool lost = (error ? fuse_reply_err(request->req, error)
                       : fuse_reply_buf(request->req, reply, size)) != 0;
    for (size_t i = 0; lost && i < LIST_COUNT(attached, struct search_node *); i++)
        search_node_release(mount, LIST_ITEMS(attached, struct search_node *)[i], 1);
    sink_free(&attached);
    free(reply);
}

static void search_and_reply(const struct offload_request *request)
{
    struct listing_handle *handle = request->subject;
    hit_list_release(handle->hits);
    handle->hits = hits_search(request->req, handle->node);
    if (handle->hits && handle->hits->error != EINTR) {
        reply_entries(request);
        return;
    }
    int error = handle->hits ? EINTR : ENOMEM;
    hit_list_release(handle->hits);
    handle->hits = NULL;
    fuse_reply_err(request->req, error);
}

static void read_entries(fuse_req_t req, size_t size, off_t offset, struct fuse_file_info *info,
                         bool plus)
{
    struct listing_handle *handle = handle_of(info);
    struct offload_request request = {req, handle, size, (uint64_t)offset, search_and_reply};
    handle->plus = plus;
    if (handle->node->kind == PATH_QUERY && (offset == 0 || !handle->hits))
        offload_answer(&request);
    else
        reply_entries(&request);
}

void search_readdir(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    (void)ino;
    read_entries(req, size, offset, info, false);
}

void search_readdirplus(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                        struct fuse_file_info *info)
{
    (void)ino;
    read_entries(req, size, offset, info, true);
}

static int list_modifiers(struct listing_handle *handle)
{
    struct search_path path;
    int error = search_path_parse(bytes_of_string(handle->node->path), &path);
    if (!error)
        handle->modifier_count = search_path_listing(&path, handle->modifiers);
    search_path_free(&path);
    return error;
}

void search_opendir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct listing_handle *handle = calloc(1, sizeof *handle);
    int error = handle ? 0 : -ENOMEM;
    if (handle) {
        handle->node = search_node_of(ino);
        error = handle->node->kind == PATH_AWAITING ? list_modifiers(handle) : 0;
    }
    info->fh = (uintptr_t)handle;
    if (error)
        fuse_reply_err(req, -error);
    if (error || fuse_reply_open(req, info) < 0)
        free(handle);
} // NOLINT(clang-analyzer-unix.Malloc): the kernel holds it until releasedir

void search_releasedir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)ino;
    hit_list_release(handle_of(info)->hits);
    free(handle_of(info));
    fuse_reply_err(req, 0);
}
