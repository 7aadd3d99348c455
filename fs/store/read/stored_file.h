/* Reads one committed state of a regular file, whatever its form on disk: open it, read it by
 * offset or block by block, and close it. An open one may be read from many threads.
 *
 * It takes no lock, so it works beside the writer, in any process. It never gives wrong bytes: if a
 * checksum fails and the header has changed, the writer has moved on, and the read gives -ESTALE,
 * upon which the caller opens the file again. If the header has not changed, that is damage. */
#ifndef FS_STORE_READ_STORED_FILE_H
#define FS_STORE_READ_STORED_FILE_H

#include "fs/store/disk/block_table.h"
#include "fs/store/disk/header.h"
#include "fs/store/disk/view.h"

enum form {
    FORM_LOOSE,  /* the backing file has a header and the blocks */
    FORM_MEMBER, /* of a pack; format 1's stubs too */
    FORM_EMPTY,
};

struct stored_file {
    struct store *store;
    int fd;             /* of the backing file; -1 for a member that has no stub */
    struct stat status; /* of that when opened, or else the user's view of the member */
    enum form form;
    struct slot slot; /* the state; made up for the forms that have no header */
    bool anonymous;   /* it records no identity, so the slot's is derived */
    bool remnant;     /* a crash or a write in progress left something that had to be passed over */
    struct block_table table;

    /* Of FORM_LOOSE. */
    size_t slot_size; /* tells the format */
    int slot_index;
    bool has_one_slot;
    uint64_t header_checksum; /* of the header as it was read */

    /* Of FORM_MEMBER. */
    struct pack *pack;
    const struct member *member;
    struct sink payload;
};

/* Opens a regular file of a directory by its stored name. Returns 0, -EBADMSG for damage, -EPROTO
 * for a file of a later format, -EMEDIUMTYPE for one that densefs did not write, or another error.
 */
int stored_file_open(struct backing_dir *backing_dir, const char *stored, struct stored_file *out);

/* The same, with a backing file open for `access`: O_RDONLY or O_RDWR. */
int stored_file_open_for(struct backing_dir *backing_dir, const char *stored, int access,
                         struct stored_file *out);

/* The same for a backing file that is open already. The descriptor stays the caller's on failure.
 */
int stored_file_adopt(struct backing_dir *backing_dir, const char *stored, int fd,
                      struct stored_file *out);

/* The same for a certain member. Returns -ESTALE if its pack has gone. */
int stored_file_open_member(const struct backing_dir *backing_dir, const struct set_pack *pack,
                            const struct member *member, struct stored_file *out);

void stored_file_close(struct stored_file *stored_file);

/* Whether the backing file still has the header with which it was opened. A member never
 * changes, but only its directory can tell whether it still counts. */
bool stored_file_is_current(const struct stored_file *stored_file);

/* Cuts a backing file down to an empty one, which needs no free space. */
int stored_file_make_empty(int fd);

/* What an entry of any type is to its user. */
struct entry_status {
    struct stat status;  /* st_ino is the id of a regular file */
    ino_t backing_inode; /* 0 for a member without a stub */
    bool anonymous;      /* the id is not recorded anywhere, and may come out otherwise next time */
};

/* A file that cannot be read is described too, by its backing file. */
int entry_stat(struct backing_dir *backing_dir, const char *stored, struct entry_status *out);
void stored_file_stat(const struct stored_file *stored_file, struct entry_status *out);

/* Turns a backing regular file's status into the user's: size, blocks, mtime and ctime. */
void slot_stat(const struct slot *slot, struct stat *status);

/* Changes whenever the contents or their layout do. */
uint64_t stored_file_version(const struct stored_file *stored_file);

/* Gives a block's extent. Returns how many blocks from this one on share it, or an error. */
int64_t stored_file_extent(struct stored_file *stored_file, uint64_t index, struct extent *out);

/* Visits the extent of each block, or run of alike ones, until visit returns nonzero. */
int stored_file_each_extent(struct stored_file *stored_file,
                            int (*visit)(void *context, const struct extent *extent),
                            void *context);

/* Replaces the contents of room with an extent's payload, verified. */
int stored_file_payload(struct stored_file *stored_file, const struct extent *extent,
                        struct sink *room);

/* Turns a block's extent and its verified, padded payload into a hole, raw or coded block. The
 * second stage is undone, and a grammar expanded, into room; otherwise the block points at the
 * payload. Call between side_files_enter and side_files_leave. */
int extent_block(struct store *store, const struct extent *extent, struct bytes payload,
                 uint64_t index, uint32_t text_size, struct sink *room, struct block *out);

/* Writes the text of one block, given its extent. */
int stored_file_decode(struct stored_file *stored_file, const struct extent *extent, uint64_t index,
                       struct buffer text);

/* Fills out from within one block, for a file that has this size. */
int stored_file_read_block(struct stored_file *stored_file, uint64_t size, uint64_t offset,
                           struct buffer out);

/* Fills out from `offset` on, unless the file ends first. Returns how much was read. */
ssize_t stored_file_read(struct stored_file *stored_file, uint64_t offset, struct buffer out);

#endif
