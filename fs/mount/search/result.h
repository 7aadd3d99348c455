/* What a name in a result directory is to the process that sent a request. The directory is a flat
 * view of the tree below the searched one: every name spells a real path, and shows only if
 *
 *   - the file matches, or the process opened it through this name: it is then a link;
 *   - or the process made it here, or it is the backup, lock or swap file of one that the process
 *     opened here: it is then the real file itself. */
#ifndef FS_MOUNT_SEARCH_RESULT_H
#define FS_MOUNT_SEARCH_RESULT_H

#include "fs/mount/search/search_node.h"
#include "fs/store/disk/names.h"

enum result_form { RESULT_HIDDEN, RESULT_LINK, RESULT_FILE };

struct result {
    char *path; /* below the searched directory; NULL if the name spells none */
    enum result_form form;
    bool removable;
    uint64_t version; /* the searcher's, if the file matches; otherwise NO_VERSION */
};

/* Returns -EWOULDBLOCK if that takes a search, unless `may_block`. Other errors are fit for the
 * kernel. The caller frees out->path, also after a failure. */
int result_find(fuse_req_t req, struct search_node *query, const char *name, bool may_block,
                struct result *out);

/* Whether a link that the kernel has kept still shows. Returns 0, -ESTALE, or as result_find.
 * Gives the version as in struct result. */
int result_check_link(fuse_req_t req, const struct search_node *link, bool may_block,
                      uint64_t *version);

/* Goes down to the real directory of a path, if the sender could make, replace or remove it. Gives
 * a reference to that directory and the name in it, or NULL and why not. */
int result_enter_parent(fuse_req_t req, const struct search_node *query, const char *path,
                        struct node **parent, struct name *name);

#endif
