/* Nodes: the files and directories that someone is using. Start from
 * node_root, find others with node_lookup, and release each when done; file.h opens a regular one.
 * A node knows its parents and names, and holds no descriptor unless it is open. Names here are the
 * user's. Safe to use from many threads.
 *
 * A call that gives a node adds a reference to it. One that changes something returns -EROFS
 * unless the store is writable. Permissions are for the caller to check. */
#ifndef FS_STORE_WRITE_NODE_H
#define FS_STORE_WRITE_NODE_H

#include "fs/store/disk/backing_dir.h"

struct node;

/* The root needs no reference. */
struct node *node_root(struct store *store);
void node_hold(struct store *store, struct node *node);
void node_release(struct store *store, struct node *node, uint64_t references);

/* A damaged file is found too, with its backing file's size. `status` may be NULL. */
int node_lookup(struct store *store, struct node *parent, const char *name, struct node **out,
                struct stat *status);

/* The same for a path below the root, or below a directory; "" is that itself. */
int node_resolve(struct store *store, const char *path, struct node **out);
int node_resolve_below(struct store *store, struct node *directory, const char *path,
                       struct node **out);

/* The type's bits of the mode of what is at such a path, or 0 if nothing can be found there. */
mode_t node_type_below(struct store *store, struct node *directory, const char *path);

/* Appends a path of the node below the root, and a NUL. Returns -ENOENT if it has none left. */
int node_path(struct store *store, struct node *node, struct sink *path);

/* As view_list. Only a member's entry has the user's inode number; for others ask their nodes. */
int node_list(struct store *store, struct node *node, struct listing *out);
ino_t node_number(const struct node *node);
/* The root, and a node with no name, give their own. */
ino_t node_parent_number(struct store *store, const struct node *node);

/* Opens a directory node's backing directory for reading. Returns the descriptor. */
int node_open_directory(struct store *store, struct node *node);

/* The same as a backing_dir, which starts with the packs that the node has read already. Close it
 * also after a failure. */
int node_open_backing_dir(struct store *store, struct node *node, struct backing_dir *out);

int node_stat(struct store *store, struct node *node, struct stat *status);
int node_readlink(struct store *store, struct node *node, char target[PATH_MAX]);

/* Keeps the caller's count of those who could have the file mapped. Returns the new count. */
int node_count_mappers(struct node *node, int change);

struct creation {
    mode_t mode; /* with the type */
    dev_t device;
    const char *target; /* of a symlink */
    uid_t uid;          /* the owner, if this process may give files away */
    gid_t gid;
};

/* Makes a file of any type. If `file` is not NULL, a regular file is also opened for writing. */
struct file;
int node_create(struct store *store, struct node *parent, const char *name,
                const struct creation *creation, struct node **out, struct stat *status,
                struct file **file);

/* Adds no reference. */
int node_link(struct store *store, struct node *node, struct node *parent, const char *name);
int node_remove(struct store *store, struct node *parent, const char *name, bool directory);
/* `flags` are those of renameat2. */
int node_rename(struct store *store, struct node *parent, const char *name, struct node *new_parent,
                const char *new_name, unsigned flags);

int node_chmod(struct store *store, struct node *node, mode_t mode);
int node_chown(struct store *store, struct node *node, uid_t uid, gid_t gid);
/* As utimensat: the access time, then the modification time. */
int node_set_times(struct store *store, struct node *node, const struct timespec times[2]);

/* Extended attributes. As the system calls; a NULL name lists them. */
ssize_t node_get_xattr(struct store *store, struct node *node, const char *name, struct buffer out);
int node_set_xattr(struct store *store, struct node *node, const char *name, struct bytes value,
                   int flags);
int node_remove_xattr(struct store *store, struct node *node, const char *name);

#endif
