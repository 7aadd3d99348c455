/* The inside of nodes, and the table that finds them by inode. For fs/store alone. */
#ifndef FS_STORE_WRITE_NODE_TABLE_H
#define FS_STORE_WRITE_NODE_TABLE_H

#include <pthread.h>

#include "codec/base/hash_table.h"
#include "fs/store/write/node.h"

/* How many directories are kept open. With the files, this must fit `ulimit -n 1024`. */
#define CACHED_DIRS_KEPT 96

/* A name by which a node was found. It holds a reference to its parent. */
struct link {
    struct link *next;
    struct node *parent;
    char stored[];
};

/* A directory node's descriptor, and its pack as last read. The oldest makes way for a new one. */
struct cached_dir {
    int fd;
    unsigned users; /* one of them is the node, until it lets go */
    struct node *node;
    struct pack *pack;
};

/* A new pack changes a directory's ctime, and tar would then say that it changed as it was read. */
struct ctime_mask {
    struct timespec actual, shown;
};

struct node {
    ino_t inode;
    dev_t device;
    mode_t type;
    atomic_int mappers;         /* see node_count_mappers */
    atomic_bool cache_is_stale; /* see file_renew_cache */
    bool was_open;              /* under the node's lock */

    /* Under the table's lock. */
    bool gone;    /* its backing file has no name left */
    bool lingers; /* a rename replaced it, and it stays open for those who have looked it up */
    struct hash_link in_table;
    uint64_t references;
    struct link *links;
    struct cached_dir *cached_dir;
    struct stat *last; /* the status when it lost its last name */
    struct ctime_mask *mask;

    /* Under the node's lock. */
    pthread_rwlock_t lock;
    struct file *file;
    uint64_t closed_contents; /* identifies the contents at the last close */
};

struct node_table {
    pthread_mutex_t lock;      /* "the table's lock": guards all below the other two */
    pthread_rwlock_t names;    /* see location.h */
    pthread_mutex_t gathering; /* one rewrite of a pack at a time */
    struct node root;
    struct hash_table by_inode; /* all nodes but the root */
    struct cached_dir root_cached_dir;
    struct cached_dir *cached_dirs[CACHED_DIRS_KEPT];
    size_t next_cached_dir;
    unsigned lingering;
    bool hides_open_files; /* the backing file system renames them instead of unlinking */
    struct file *files;    /* the open ones */
};

int nodes_open(struct store *store);
void nodes_close(struct store *store);

void node_lock(struct node *node, bool exclusive);
void node_unlock(struct node *node);

/* Whether a backing file is this node's. */
bool node_is(const struct node *node, const struct stat *status);

/* Finds or makes the node of a backing file, notes that it has this name, and adds a reference. */
int node_intern(struct store *store, struct node *parent, const char *stored,
                const struct stat *status, struct node **out);

/* Closes a file, but if it has lost its last name, only with the node's last reference. The caller
 * holds one. */
void node_let_linger(struct store *store, struct file *file);

/* A link for node_move_link, made beforehand so that a rename cannot fail halfway. */
struct link *link_new(struct node *parent, const char *stored);

/* Notes that the backing file with this status has lost a name, and gained `to` unless that is
 * NULL. Takes `to`. */
void node_move_link(struct store *store, const struct stat *status, struct node *parent,
                    const char *stored, struct link *to);

/* Hides a change of a directory's ctime for as long as its node lives. */
void node_mask_ctime(struct store *store, const struct stat *before, const struct stat *after);

/* Applies what only the node knows: that mask, and whether the last name is gone. */
void node_amend_status(struct store *store, const struct node *node, struct stat *status);

/* These two need the table's lock. */
void cached_dir_drop(struct cached_dir *cached_dir);
void cached_dir_detach(struct node_table *nodes, struct cached_dir *cached_dir);

/* Tells the store's observers of a change to a node that has this many names. */
void node_note_change(struct store *store, struct node *node, nlink_t names);

#endif
