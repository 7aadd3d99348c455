#include "fs/mount/search/search_request.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/mount/offload.h"

int search_request_init(struct search_request *search_request, fuse_req_t req,
                        struct node *directory, const char *path)
{
    *search_request = (struct search_request){.mount = mount_of(req)};
    int status = search_path_parse(bytes_of_string(path), &search_request->path);
    if (status == 0)
        status = node_path(search_request->mount->store, directory, &search_request->directory);
    if (status < 0)
        return status;
    caller_of_request(req, &search_request->caller);
    search_request->search =
        (struct search){.directory = (const char *)search_request->directory.data,
                        .terms = search_request->path.terms,
                        .term_count = search_request->path.term_count,
                        .caller = &search_request->caller,
                        .cancel = &search_request->cancel};
    return 0;
}

void search_request_destroy(struct search_request *search_request)
{
    search_path_free(&search_request->path);
    sink_free(&search_request->directory);
    sink_free(&search_request->search.why);
    free(search_request->caller.groups);
    search_request->caller.groups = NULL;
}

void log_search_trouble(struct store *store, const char *directory, struct bytes path, int error)
{
    const char *cause =
        error == -E2BIG ? "a regex's match limit, or XML's nesting limit" : describe(error);
    store_log(store, "%s%s%.*s: not searched: %s", directory, *directory ? "/" : "", (int)path.size,
              (const char *)path.data, cause);
}

int search_request_trouble(void *search_request, struct bytes path, int error)
{
    const struct search_request *troubled = search_request;
    log_search_trouble(troubled->mount->store, troubled->search.directory, path, error);
    return 0;
}

int search_request_errno(struct search_request *search_request, int error)
{
    const struct sink *why = &search_request->search.why;
    if (why->size > 0) {
        store_log(search_request->mount->store, "search refused: %.*s", (int)why->size,
                  (const char *)why->data);
        return -error;
    }
    if (error == -EBADMSG || error == -EPROTO || error == -ESTALE)
        return EIO;
    return error == -ECANCELED ? EINTR : -error;
}
