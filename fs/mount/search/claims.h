/* Which processes have opened or made which names of result directories. An editor holds on to the
 * path that it opened, so for it that name must last when the pattern is edited out. A claim lasts
 * as long as its process. Safe to use from many threads.
 *
 * The kernel does not say by which path a file is being opened. It reads the link and then opens
 * the real file, and `test -e RESULT` followed by a write to the real path looks the same. To tell
 * them apart, such an open is refused once with ESTALE. The kernel then walks the whole path again
 * by itself, and reads the link a second time only if the path leads through it. */
#ifndef FS_MOUNT_SEARCH_CLAIMS_H
#define FS_MOUNT_SEARCH_CLAIMS_H

#include "fs/mount/search/search_node.h"

enum claim_kind { CLAIM_OPENED, CLAIM_CREATED };

/* Each of these acts for the request's sender, and does nothing if that process is unknown. */

/* `path` is the file's, below the searched directory. Replaces any claim to the name. */
void claim_add(fuse_req_t req, struct search_node *query, const char *name, const char *path,
               enum claim_kind kind);
void claim_drop(fuse_req_t req, struct search_node *query, const char *name);

/* Returns the claim's path, to be freed, or NULL. */
char *claim_find(fuse_req_t req, struct search_node *query, const char *name, enum claim_kind kind);

/* Call before replying to a request about a result's link. `stale` says that the reply is ESTALE,
 * which uses up the kernel's one second try. */
void claims_note_link(fuse_req_t req, struct search_node *result, bool stale);

/* Call before any other reply of ESTALE, for the same reason. */
void claims_note_stale(fuse_req_t req);

/* Call before opening a real file. Returns -ESTALE if the open is to be refused with that. */
int claims_note_open(fuse_req_t req, struct node *file);

void claims_clear(struct mount *mount);

#endif
