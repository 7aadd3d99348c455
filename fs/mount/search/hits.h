/* Whether a file matches a result directory's query now. A colouring `ls` asks that several times
 * for each result, so the last few listings are remembered, and answer for as long as the store
 * stays the same. After that, the one file is searched. Safe to use from many threads. */
#ifndef FS_MOUNT_SEARCH_HITS_H
#define FS_MOUNT_SEARCH_HITS_H

#include "fs/mount/search/search_node.h"

struct listed_hit {
    size_t path;       /* where it starts in `paths` */
    uint64_t cut_name; /* the checksum of its result's name if that was cut, and otherwise 0 */
};

/* What one search found. Immutable, and shared by counting. */
struct hit_list {
    atomic_uint references;
    struct sink hits; /* of struct listed_hit, in strcmp order of paths */
    struct sink paths;
    uint64_t version; /* the searcher's, when it began */
    int error;        /* for the kernel; there may be more hits than these */
};

/* Searches on behalf of the request's sender. Returns NULL only if memory ran out. */
struct hit_list *hits_search(fuse_req_t req, struct search_node *query);
/* Takes NULL. */
void hit_list_release(struct hit_list *list);

size_t hit_list_count(const struct hit_list *list);
const char *hit_list_path(const struct hit_list *list, size_t index);

/* These two return -EWOULDBLOCK if they would have to read the store, unless `may_block`. Their
 * other errors are fit for the kernel. */

/* Returns 1 if the sender's listing would have this path, 0 if not, or an error. */
int hits_include(fuse_req_t req, struct search_node *query, const char *path, bool may_block);

/* Gives the path of the file for which a cut name stands, to be freed, or returns -ENOENT. */
int hits_find_cut_name(fuse_req_t req, struct search_node *query, const char *name, bool may_block,
                       char **path);

/* Lets go of a plan that has not been used for a while. Never waits, so an observer may call it. */
void hits_expire(struct mount *mount);
void hits_clear(struct mount *mount);

#endif
