/* Whether a caller could read a file, or list and enter a directory, by the kernel's rules for
 * modes and POSIX ACLs. Capabilities and security modules are not consulted. A search asks
 * before it reads a file, so neither errors, counts nor timing tell of a closed one. No answer
 * is remembered, only whether an entry has an ACL. */
#ifndef FS_SEARCHER_SOURCE_ACCESS_H
#define FS_SEARCHER_SOURCE_ACCESS_H

#include <stdbool.h>
#include <sys/stat.h>

struct snapshot_entry;

/* Who is asking. Root sees everything. */
struct caller {
    uid_t uid;
    gid_t gid;
    gid_t *groups;   /* the supplementary ones */
    int group_count; /* negative if they are unknown: what any group is denied is then denied */
};

/* Whether the answer may depend on the entry's ACL. If not, access_by_name needs no `dir`. */
bool access_needs_file(const struct caller *caller, const struct snapshot_entry *entry);

/* Returns 1 if the caller may, 0 if not, or an error. `dir` holds the entry. For a file that is, or
 * is found to be, ACL_OUTDATED, it returns 1: ask again once that is open. */
int access_by_name(const struct caller *caller, struct snapshot_entry *entry, int dir);

/* The same for a file or directory that is open, or with an `fd` of -1 for a member. */
int access_by_descriptor(const struct caller *caller, const struct stat *status, int fd);

/* Whether the caller could make, replace or remove a name in an open directory of this status.
 * Returns 0, -EACCES, -EPERM for another's entry in a sticky directory, or another error. */
int access_to_change(const struct caller *caller, const struct stat *status, int dir,
                     const char *stored);

#endif
