/* Listings of the search tree. A search runs when a handle is read from its start, and the handle
 * keeps the names. */
#include <errno.h>
#include <stdlib.h>

#include "fs/mount/offload.h"
#include "fs/mount/search/search_node.h"
#include "fs/mount/search/search_request.h"

/* Each entry is its type's bits of a mode, shifted into a byte, and its name with a NUL. */
#define TYPE_SHIFT 12

/* The kernel sends one request at a time for a handle. */
struct listing_handle {
    struct search_request search_request; /* first, for search_request_trouble */
    const struct search_node *node;
    struct sink entries; /* an entry's offset here is its offset for the kernel */
    ino_t number;
    int error; /* for the kernel; follows the last entry */
    bool listed, plus;
};

static void add_entry(struct listing_handle *handle, mode_t type, struct bytes name)
{
    uint8_t *room = sink_reserve(&handle->entries, name.size + 2);
    if (!room)
        return;
    room[0] = (uint8_t)(type >> TYPE_SHIFT);
    memcpy(room + 1, name.data, name.size);
    room[1 + name.size] = '\0';
    handle->entries.size += name.size + 2;
}

static int add_result(void *context, struct bytes path, uint64_t lines)
{
    (void)lines;
    struct listing_handle *handle = context;
    char name[RESULT_NAME_MAX + 1];
    add_entry(handle, S_IFLNK, bytes_of(name, result_name(path, name)));
    return sink_status(&handle->entries);
}

static int add_results(struct listing_handle *handle, fuse_req_t req)
{
    struct listener listener = {handle, .on_file = add_result,
                                .on_trouble = search_request_trouble};
    offload_watch(req, &handle->search_request.cancel);
    int status = searcher_run(mount_of(req)->searcher, &handle->search_request.search, &listener);
    offload_watch(req, NULL);
    return status;
}

static void add_modifiers(struct listing_handle *handle)
{
    struct path_entry entries[PATH_LISTING_MAX];
    size_t count = search_path_listing(&handle->search_request.path, entries);
    for (size_t i = 0; i < count; i++)
        add_entry(handle, entries[i].kind == PATH_HELP ? S_IFREG : S_IFDIR,
                  bytes_of_string(entries[i].name));
}

static void list(struct listing_handle *handle, fuse_req_t req)
{
    const struct search_node *node = handle->node;
    sink_free(&handle->entries);
    add_entry(handle, S_IFDIR, bytes_of_string("."));
    add_entry(handle, S_IFDIR, bytes_of_string(".."));
    int status = search_request_init(&handle->search_request, req, node->directory, node->path);
    if (status == 0 && node->kind == PATH_QUERY)
        status = add_results(handle, req);
    else if (status == 0)
        add_modifiers(handle);
    handle->error = search_request_errno(&handle->search_request,
                                         status ? status : sink_status(&handle->entries));
    handle->listed = status != -ECANCELED;
    search_request_destroy(&handle->search_request);
}

/* No entry comes with a node: the kernel would look it up again anyway, as results must not last.
 */
static size_t fill(const struct listing_handle *handle, const struct offload_request *request,
                   char *reply)
{
    struct fuse_entry_param entry = {0};
    size_t filled = 0;
    uint64_t at = request->offset;
    if (at > 0 && at < handle->entries.size && handle->entries.data[at - 1] != '\0')
        return 0; /* no offset that was ever given out */
    while (at < handle->entries.size) {
        const char *name = (const char *)handle->entries.data + at + 1;
        size_t length = strlen(name), room = request->size - filled;
        entry.attr.st_mode = (mode_t)handle->entries.data[at] << TYPE_SHIFT;
        entry.attr.st_ino = at == 0
                                ? handle->number
                                : search_node_child_number(handle->number, bytes_of(name, length));
        at += length + 2;
        size_t size = handle->plus ? fuse_add_direntry_plus(request->req, reply + filled, room,
                                                            name, &entry, (off_t)at)
                                   : fuse_add_direntry(request->req, reply + filled, room, name,
                                                       &entry.attr, (off_t)at);
        if (size > room)
            break;
        filled += size;
    }
    return filled;
}

static void reply_entries(const struct offload_request *request)
{
    const struct listing_handle *handle = request->subject;
    char *reply = malloc(request->size);
    size_t size = reply && handle->listed ? fill(handle, request, reply) : 0;
    if (!reply || (size == 0 && handle->error))
        fuse_reply_err(request->req, reply ? handle->error : ENOMEM);
    else
        fuse_reply_buf(request->req, reply, size);
    free(reply);
}

static void list_and_reply(const struct offload_request *request)
{
    list(request->subject, request->req);
    reply_entries(request);
}

static void read_entries(fuse_req_t req, size_t size, off_t offset, struct fuse_file_info *info,
                         bool plus)
{
    struct listing_handle *handle = (struct listing_handle *)(uintptr_t)info->fh;
    struct offload_request request = {req, handle, size, (uint64_t)offset, list_and_reply};
    handle->plus = plus;
    if (offset == 0 || !handle->listed)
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

void search_opendir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct listing_handle *handle = calloc(1, sizeof *handle);
    if (!handle) {
        fuse_reply_err(req, ENOMEM);
        return;
    }
    struct stat status;
    handle->node = search_node_of(ino);
    search_node_stat(handle->node, &status);
    handle->number = status.st_ino;
    info->fh = (uintptr_t)handle;
    if (fuse_reply_open(req, info) < 0)
        free(handle);
}

void search_releasedir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)ino;
    struct listing_handle *handle = (struct listing_handle *)(uintptr_t)info->fh;
    sink_free(&handle->entries);
    free(handle);
    fuse_reply_err(req, 0);
}
