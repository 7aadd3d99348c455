/* What a directory holds, for its user: its backing entries, and the members of all its packs that
 * have no tombstone. Where several of these have one name, their versions decide (identity.h):
 *
 *   - one that another includes is superseded, and does not show;
 *   - of the rest, a backing entry holds the name, or else the member that changed last;
 *   - any others show beside it under conflict names, such as "a.conflict-1f3c77b0.txt".
 *
 * So an edit needs no change to a pack: the new loose file supersedes the member. And no order in
 * which a sync tool brings files can hide text that nothing has replaced.
 *
 * What these calls give points into backing_dir->packs, and lasts until the next call on it. */
#ifndef FS_STORE_DISK_VIEW_H
#define FS_STORE_DISK_VIEW_H

#include "fs/store/disk/backing_dir.h"

enum standing {
    STANDING_HOLDER,
    STANDING_CONFLICT,
    STANDING_COVERED, /* by a loose file whose header cannot be read; it does not show, but is kept
                       */
    STANDING_SUPERSEDED,
    STANDING_REMOVED,
};

struct placed_member {
    struct set_pack *pack;
    const struct member *member;
    enum standing standing;
};

/* All that has one stored name. */
struct name_view {
    struct sink members; /* of struct placed_member */
    bool has_backing;    /* there is a backing entry, and this is its status */
    struct stat backing;
    bool backing_holds;
    bool taken; /* the backing file system has an entry that it takes this name for: see folds_case
                 */
};

/* Free the view also after a failure. */
int view_name(struct backing_dir *backing_dir, const char *stored, struct name_view *out);
/* The same by a certain set of packs, such as a listing's. */
int view_name_in(const struct backing_dir *backing_dir, struct pack_set *packs, const char *stored,
                 struct name_view *out);
void name_view_free(struct name_view *view);

/* Changes an identity so that, once advanced, it supersedes all the members but those in conflict.
 */
void name_view_history(const struct name_view *view, struct identity *identity);

/* What a name that the user sees stands for. */
struct dir_entry {
    struct stat status;          /* the backing entry's, or the user's view of the member */
    struct set_pack *pack;       /* these two are NULL for a backing entry */
    const struct member *member; /* under a conflict name, its own name is another */
    bool has_backing;            /* also if a member supersedes it */
};

/* Takes conflict names too. Returns -ENOENT if there is no such entry. While a pack cannot be read,
 * that is its error instead: it may have the name, and a new file would supersede its text. */
int view_find(struct backing_dir *backing_dir, const char *stored, struct dir_entry *out);

/* Finds a member by its conflict name, even if a real entry hides it, in the packs as loaded. */
int view_find_conflict(const struct backing_dir *backing_dir, const char *stored,
                       struct dir_entry *out);

/* Lists what the user sees. If pack_set_fault(out->packs), that is not all there should be. A plain
 * directory is listed as it is. Free the listing also after a failure. */
int view_list(struct backing_dir *backing_dir, struct listing *out);

struct name conflict_name(const struct member *member);

#endif
