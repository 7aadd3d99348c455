/* Reads one committed state of a regular file, whatever its form on disk: open it, read it by
 * offset or block by block, and close it. An open one may be read from many threads.
 *
 * It takes no lock, so it works beside the writer, in any process. It never gives wrong bytes: if a
 * checksum fails and the header has changed, the writer has moved on, and the read gives -ESTALE,
 * upon which the caller opens the file again. If the header has not changed, that is damage. */
#ifndef FS_STORE_READ_STORED_FILE_H
#define FS_STORE_READ_STORED_FILE_H

#include "fs/store/disk/backing_dir.h"
#include "fs/store/disk/block_table.h"
#include "fs/store/disk/header.h"

/* A reader that meets -ESTALE this many times in a row may give up. */
#define STALE_TRIES 100

enum form {
    FORM_LOOSE, /* the backing file has a header and the blocks */
    FORM_STUB,  /* the contents are a member of the directory's pack */
    FORM_EMPTY,
};

struct stored_file {
    struct store *store;
    int fd;
    struct stat status; /* of the backing file, when opened */
    enum form form;
    struct slot slot; /* the state; made up for the forms that have no header */
    int slot_index;   /* for FORM_LOOSE */
    bool remnant;     /* a crash or a write in progress left something that had to be passed over */
    uint64_t header_checksum; /* of the header as it was read */
    struct block_table table;
    struct sink member; /* a stub's payload */
};

/* Opens a regular file of a directory by its stored name. Returns 0, -EBADMSG for damage, -EPROTO
 * for a file of a later format, or another error. */
int stored_file_open(struct backing_dir *backing_dir, const char *stored, struct stored_file *out);

/* The same for a file that is open already. The descriptor stays the caller's on failure. */
int stored_file_adopt(struct backing_dir *backing_dir, const char *stored, int fd,
                      struct stored_file *out);

void stored_file_close(struct stored_file *stored_file);

/* Whether the backing file still has the header with which it was opened. */
bool stored_file_is_current(const struct stored_file *stored_file);

/* Cuts a backing file down to a stub, or to an empty file. Neither needs free space. */
int stored_file_make_stub(int fd);
int stored_file_make_empty(int fd);

/* Whether a backing file is certainly a stub, known without opening it. */
static inline bool is_plain_stub(const struct stat *status)
{
    return S_ISREG(status->st_mode) && status->st_size == STUB_LENGTH && status->st_blocks == 0;
}

/* Turns a backing regular file's status into the user's: size, blocks, mtime and ctime. */
int stored_file_stat(struct backing_dir *backing_dir, const char *stored, struct stat *status);

/* The same, from a state of the file that is at hand. */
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
