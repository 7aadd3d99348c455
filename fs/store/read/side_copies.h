/* A side file as it is on disk: two copies, and perhaps the marker that says it is unused. For
 * side_files.c alone; side_files_list and side_files_verify are here too. */
#ifndef FS_STORE_READ_SIDE_COPIES_H
#define FS_STORE_READ_SIDE_COPIES_H

#include "fs/store/disk/names.h"
#include "fs/store/read/side_files.h"

/* The first, and its spare. */
#define SIDE_COPIES 2

struct name side_file_name(uint64_t id);

/* Replaces the contents of stored. Returns -ENOLINK if the copy is not there, and -EBADMSG if it
 * does not match its name. */
int side_copy_read(const struct store *store, size_t copy, uint64_t id, struct sink *stored);
int side_copy_write(const struct store *store, size_t copy, uint64_t id, struct bytes stored);

/* Removes the marker too. */
int side_copies_remove(const struct store *store, uint64_t id);

/* Makes or removes the marker. */
int side_copies_mark(const struct store *store, uint64_t id, bool unused);

/* Changes when a copy comes, goes or grows. */
uint64_t side_copies_state(const struct store *store, uint64_t id);

/* A grammar can be large, and its first byte tells it from a codebook. */
bool side_copies_seem_grammar(const struct store *store, uint64_t id);

#endif
