/* Runs the search that a path of the search tree spells. */
#ifndef FS_MOUNT_SEARCH_SEARCH_REQUEST_H
#define FS_MOUNT_SEARCH_SEARCH_REQUEST_H

#include "fs/mount/kernel/mount.h"
#include "search/path.h"

/* Senders with equal viewers get the same answers. */
struct viewer {
    uint64_t uid;
    uint64_t groups; /* a checksum */
};

struct viewer viewer_of(fuse_req_t req);

static inline bool viewer_equals(struct viewer a, struct viewer b)
{
    return a.uid == b.uid && a.groups == b.groups;
}

struct search_request {
    struct mount *mount;
    struct search search;
    struct search_path path;
    struct caller caller;
    struct sink directory;
    atomic_bool cancel;
};

/* On behalf of the request's sender. Destroy it also after a failure. */
int search_request_init(struct search_request *request, fuse_req_t req, struct node *directory,
                        const char *path);
void search_request_destroy(struct search_request *request);

/* Logs a file that could not be searched. A listener's on_trouble, for a context that starts with
 * a search_request. */
int search_request_trouble(void *request, struct bytes path, int error);

/* Turns a search's error into the one for the kernel, and logs why a query was refused. */
int search_request_errno(struct search_request *request, int error);

/* The same line, for a search that has no search_request. */
void log_search_trouble(struct store *store, const char *directory, struct bytes path, int error);

#endif
