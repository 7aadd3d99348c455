/* Writes new packs for a directory: new, add each member, finish, install, free. A pack is of
 * bounded size, so many members make several. For one thread at a time. */
#ifndef FS_STORE_WRITE_PACK_WRITER_H
#define FS_STORE_WRITE_PACK_WRITER_H

#include "fs/store/write/location.h"

/* Replacing a pack costs what it holds, on disk and in the next backup. More packs cost each lookup
 * a comparison, and each cold search a read. */
#define PACK_MEMBERS_MAX 2048
#define PACK_PAYLOADS_MAX ((size_t)8 << 20)

struct pack_writer;

/* Unless `durable`, the packs are not synced, and a checkpoint must come before they are installed.
 */
int pack_writer_new(struct store *store, bool durable, struct pack_writer **out);
/* Removes what was not installed. Takes NULL. */
void pack_writer_free(struct pack_writer *writer);

/* Gives the packs names that no copy of the store has had, and so that none can have removed. A
 * first pack that comes out the same as `sole`, which may be NULL, keeps that one's name. */
void pack_writer_salt(struct pack_writer *writer, const struct pack *sole);

/* Members come in strcmp order of their names. The extent's offset is ignored, but for a grammar's.
 */
int pack_writer_add(struct pack_writer *writer, const struct member *member, struct bytes payload);

/* Writes out the last pack, as an unfinished file like the others, and frees most of the memory. */
int pack_writer_finish(struct pack_writer *writer);

/* Whether one of the packs has this id: one that the directory has already may come out again. */
bool pack_writer_made(const struct pack_writer *writer, uint64_t id);

/* Moves the packs into a directory, where their members count at once. The directory keeps its
 * times. The second is for a caller who holds the names lock, exclusive, within an unseen_change.
 */
int pack_writer_install(struct pack_writer *writer, struct node *directory);
int pack_writer_install_at(struct pack_writer *writer, const struct location *location);

#endif
