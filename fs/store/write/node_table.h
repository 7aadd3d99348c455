/* The inside of nodes, and the tables that find them. For fs/store alone.
 *
 * A node is found by its name, and is the same for as long as that name leads to a file of the same
 * id, be it loose or packed. Backing inode numbers are reused at once by some file systems and made
 * up by others, so they only serve to recognise a file that has several names, or is open. */
#ifndef FS_STORE_WRITE_NODE_TABLE_H
#define FS_STORE_WRITE_NODE_TABLE_H

#include <pthread.h>

#include "codec/base/hash_table.h"
#include "fs/store/read/stored_file.h"
#include "fs/store/write/node.h"

/* How many directories are kept open. With the files, this must fit `ulimit -n 1024`. */
#define CACHED_DIRS_KEPT 96

/* A name by which a node was found. It holds a reference to its parent. */
struct link {
    struct link *next;
    struct node *node, *parent;
    struct hash_link by_name;
    char stored[];
};

/* A directory node's descriptor, and its packs as last read. The oldest makes way for a new one. */
struct cached_dir {
    int fd;
    unsigned users; /* one of them is the node, until it lets go */
    struct node *node;
    struct pack_set *packs;
    uint64_t opened_ms; /* another program may have replaced the directory since */
};

/* A new pack changes a directory's ctime, and tar would then say that it changed as it was read. */
struct ctime_mask {
    struct timespec actual, shown;
};

struct node {
    uint64_t id; /* of a regular file: see identity.h */
    ino_t
        number; /* the user's inode number: the id or the backing one, unless another node had it */
    dev_t device;
    mode_t type;
    bool anonymous;             /* its file recorded no id when it was found */
    atomic_int mappers;         /* see node_count_mappers */
    atomic_bool cache_is_stale; /* see file_renew_cache */
    atomic_llong shown_size;    /* the last that anyone was told: see file_size_is_news */
    atomic_bool pins_inode;     /* its backing file is open, so that no other can have its number */
    atomic_uint removals;       /* of a directory: counts the names that it has lost */
    atomic_uint retouches;      /* counts changes that make no new version: attributes and links */
    bool was_open;              /* under the node's lock */

    /* Under the table's lock. */
    bool gone;    /* it has no name left */
    bool lingers; /* a rename replaced it, and it stays open for those who have looked it up */
    struct hash_link by_number;
    struct hash_link by_inode; /* the key is the backing inode as last seen; 0 for a member */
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
    pthread_mutex_t gathering; /* one gathering at a time */
    struct node root;
    struct hash_table by_name;             /* of links */
    struct hash_table by_number, by_inode; /* of all nodes but the root; the latter lacks members */
    struct cached_dir root_cached_dir;
    struct cached_dir *cached_dirs[CACHED_DIRS_KEPT];
    size_t next_cached_dir;
    unsigned lingering;
    struct file *files; /* the open ones */
};

int nodes_open(struct store *store);
void nodes_close(struct store *store);

void node_lock(struct node *node, bool exclusive);
void node_unlock(struct node *node);

/* Whether what is now at one of the node's names is still its file. */
bool node_is(struct store *store, const struct node *node, const struct entry_status *entry);

/* The backing inode as last seen, or 0. */
ino_t node_backing_inode(struct store *store, const struct node *node);
void node_set_backing_inode(struct store *store, struct node *node, ino_t inode);

/* Finds or makes the node of an entry, notes that it has this name, and adds a reference. */
int node_intern(struct store *store, struct node *parent, const char *stored,
                const struct entry_status *entry, struct node **out);

/* Closes a file, but if it has lost its last name, only with the node's last reference. The caller
 * holds one. */
void node_let_linger(struct store *store, struct file *file);

/* A link for node_add_name, made beforehand so that a rename cannot fail halfway. */
struct link *link_new(struct node *parent, const char *stored);

/* Gives the node a name, which any other node loses. Takes the link. */
void node_add_name(struct store *store, struct node *node, struct link *link);

/* Notes that a name has been removed, from a file of this status; or with NULL, moved. */
void node_remove_name(struct store *store, struct node *parent, const char *stored,
                      const struct stat *status);

/* Whether the node of this name, if there is one, has its backing file open. */
bool node_name_is_open(struct store *store, const struct node *parent, const char *stored);

/* Notes that whichever node had this name no longer has it. */
void node_forget_name(struct store *store, struct node *parent, const char *stored);

/* Hides a change of a directory's ctime for as long as its node lives. */
void node_mask_ctime(struct store *store, struct node *directory, const struct stat *before,
                     const struct stat *after);

/* Applies what only the node knows: its number, that mask, and whether the last name is gone. */
void node_amend_status(struct store *store, struct node *node, struct stat *status);

/* These two need the table's lock. */
void cached_dir_drop(struct cached_dir *cached_dir);
void cached_dir_detach(struct node_table *nodes, struct cached_dir *cached_dir);

/* Tell the store's observers of a change to a directory's entries, or to a node that has this many
 * names. */
void node_note_entries_change(struct store *store, struct node *directory);
void node_note_change(struct store *store, struct node *node, nlink_t names);

#endif
