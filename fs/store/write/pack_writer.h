/* Writes a new pack for a directory: new, add each member, finish, free. For one thread at a time.
 */
#ifndef FS_STORE_WRITE_PACK_WRITER_H
#define FS_STORE_WRITE_PACK_WRITER_H

#include "fs/store/disk/pack.h"

struct pack_writer;

int pack_writer_new(struct store *store, int dir, struct pack_writer **out);
void pack_writer_free(struct pack_writer *writer);

/* Members come in strcmp order of their names. The extent's offset is ignored, but for a grammar's.
 */
int pack_writer_add(struct pack_writer *writer, const struct member *member, struct bytes payload);

/* Puts the pack in place of the directory's, or removes that if there are no members. Unless
 * `durable`, there must be no pack yet, and a checkpoint must come before the first stub. */
int pack_writer_finish(struct pack_writer *writer, bool durable);

#endif
