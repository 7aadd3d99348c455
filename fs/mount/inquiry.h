/* Runs the search that a path of the search tree spells. */
#ifndef FS_MOUNT_INQUIRY_H
#define FS_MOUNT_INQUIRY_H

#include "fs/mount/mount.h"
#include "search/path.h"

struct inquiry {
    struct mount *mount;
    struct search search;
    struct search_path path;
    struct caller caller;
    struct sink directory;
    atomic_bool cancel;
};

/* On behalf of the request's sender. Destroy the inquiry also after a failure. */
int inquiry_init(struct inquiry *inquiry, fuse_req_t req, struct node *directory, const char *path);
void inquiry_destroy(struct inquiry *inquiry);

/* Logs a file that could not be searched. A listener's on_trouble, for a context that starts with
 * an inquiry. */
int inquiry_trouble(void *inquiry, struct bytes path, int error);

/* Turns a search's error into the one for the kernel, and logs why a query was refused. */
int inquiry_errno(struct inquiry *inquiry, int error);

void log_search_trouble(struct store *store, const char *directory, struct bytes path, int error);

#endif
