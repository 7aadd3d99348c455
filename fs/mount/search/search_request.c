#include "fs/mount/search/search_request.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/mount/kernel/offload.h"

struct viewer viewer_of(fuse_req_t req)
{
    struct viewer viewer = {.uid = fuse_req_ctx(req)->uid};
    /* Finding groups is slow, and nothing in a store is hidden from root or from its owner. */
    if (viewer.uid == 0 || !mount_of(req)->allow_other)
        return viewer;
    struct caller caller;
    caller_of_request(req, &caller);
    size_t size = (size_t)MAX(caller.group_count, 0) * sizeof *caller.groups;
    const uint64_t facts[] = {caller.gid, caller.group_count < 0,
                              checksum(bytes_of(caller.groups, size))};
    viewer.groups = checksum(bytes_of(facts, sizeof facts));
    free(caller.groups);
    return viewer;
}

int search_request_init(struct search_request *request, fuse_req_t req, struct node *directory,
                        const char *path)
{
    *request = (struct search_request){.mount = mount_of(req)};
    int error = search_path_parse(bytes_of_string(path), &request->path);
    if (error == 0)
        error = node_path(request->mount->store, directory, &request->directory);
    if (error < 0)
        return error;
    caller_of_request(req, &request->caller);
    request->search = (struct search){.directory = (const char *)request->directory.data,
                                      .terms = request->path.terms,
                                      .term_count = request->path.term_count,
                                      .caller = &request->caller,
                                      .cancel = &request->cancel};
    return 0;
}

void search_request_destroy(struct search_request *request)
{
    search_path_free(&request->path);
    sink_free(&request->directory);
    sink_free(&request->search.why);
    free(request->caller.groups);
    request->caller.groups = NULL;
}

void log_search_trouble(struct store *store, const char *directory, struct bytes path, int error)
{
    const char *cause =
        error == -E2BIG ? "a regex's match limit, or XML's nesting limit" : describe(error);
    store_log(store, "%s%s%.*s: not searched: %s", directory, *directory ? "/" : "", (int)path.size,
              (const char *)path.data, cause);
}

int search_request_trouble(void *request, struct bytes path, int error)
{
    const struct search_request *troubled = request;
    log_search_trouble(troubled->mount->store, troubled->search.directory, path, error);
    return 0;
}

int search_request_errno(struct search_request *request, int error)
{
    const struct sink *why = &request->search.why;
    if (why->size > 0) {
        store_log(request->mount->store, "search refused: %.*s", (int)why->size,
                  (const char *)why->data);
        return -error;
    }
    if (is_unreadable(error) || error == -ESTALE)
        return EIO;
    return error == -ECANCELED ? EINTR : -error;
}
