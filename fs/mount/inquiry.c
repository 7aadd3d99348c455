#include "fs/mount/inquiry.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/mount/slow.h"

int inquiry_init(struct inquiry *inquiry, fuse_req_t req, struct node *directory, const char *path)
{
    *inquiry = (struct inquiry){.mount = mount_of(req)};
    int status = search_path_parse(bytes_of_string(path), &inquiry->path);
    if (status == 0)
        status = node_path(inquiry->mount->store, directory, &inquiry->directory);
    if (status < 0)
        return status;
    caller_of_request(req, &inquiry->caller);
    inquiry->search = (struct search){.directory = (const char *)inquiry->directory.data,
                                      .terms = inquiry->path.terms,
                                      .term_count = inquiry->path.term_count,
                                      .caller = &inquiry->caller,
                                      .cancel = &inquiry->cancel};
    return 0;
}

void inquiry_destroy(struct inquiry *inquiry)
{
    search_path_free(&inquiry->path);
    sink_free(&inquiry->directory);
    sink_free(&inquiry->search.why);
    free(inquiry->caller.groups);
    inquiry->caller.groups = NULL;
}

void log_search_trouble(struct store *store, const char *directory, struct bytes path, int error)
{
    const char *cause =
        error == -E2BIG ? "a regex's match limit, or XML's nesting limit" : describe(error);
    store_log(store, "%s%s%.*s: not searched: %s", directory, *directory ? "/" : "", (int)path.size,
              (const char *)path.data, cause);
}

int inquiry_trouble(void *inquiry, struct bytes path, int error)
{
    const struct inquiry *troubled = inquiry;
    log_search_trouble(troubled->mount->store, troubled->search.directory, path, error);
    return 0;
}

int inquiry_errno(struct inquiry *inquiry, int error)
{
    const struct sink *why = &inquiry->search.why;
    if (why->size > 0) {
        store_log(inquiry->mount->store, "search refused: %.*s", (int)why->size,
                  (const char *)why->data);
        return -error;
    }
    if (error == -EBADMSG || error == -EPROTO || error == -ESTALE)
        return EIO;
    return error == -ECANCELED ? EINTR : -error;
}
