/* Side files are the store's codebooks and grammars. Each is immutable, is named by its checksum,
 * its id, and has a spare copy. They are loaded on first use, and stay loaded. To use one:
 *
 *     side_files_enter(store);
 *     error = side_files_codebook(store, extent.book, &book);
 *     ... decode or search with it ...
 *     side_files_leave(store);
 *
 * Another copy of the store may write with a side file long after this one has stopped, so:
 *
 *     added -> on offer -> retired -------> unused ---------> removed
 *                 ^        (in memory;      (a marker         (after a month, if
 *                 |        its blocks       on disk)          still no block needs it)
 *                 |        are recoded)        |
 *                 +--- revived: a block turns up
 *
 * Only codebooks are on offer to new blocks. Safe to use from many threads. */
#ifndef FS_STORE_READ_SIDE_FILES_H
#define FS_STORE_READ_SIDE_FILES_H

#include <time.h>

#include "codec/codebook.h"
#include "codec/grammar/grammar.h"
#include "fs/store/disk/context.h"

#define SIDE_FILES_DIRECTORY "books"
#define SPARE_DIRECTORY "spare"
/* Writes choose among this many codebooks at most. */
#define SIDE_FILES_OFFERS_MAX 24
#define SIDE_FILE_GRACE_SECONDS (31 * 24 * 3600)

int side_files_open(struct store *store);
void side_files_close(struct store *store);

/* A codebook or grammar got in between stays valid until the leave. These nest, and never wait. */
void side_files_enter(struct store *store);
void side_files_leave(struct store *store);

/* Falls back on the spare. Returns -EBADMSG if both copies are damaged. If neither is sound and one
 * is not there, logs its name and returns -ENOLINK, until it has arrived. */
int side_files_codebook(struct store *store, uint64_t id, const struct codebook **out);
int side_files_grammar(struct store *store, uint64_t id, const struct grammar **out);

/* Loads a side file of either kind, and returns whether that worked. */
bool side_files_has(struct store *store, uint64_t id);

/* Gives a side file if it is a sound codebook, and NULL otherwise. Loads no grammar. */
const struct codebook *side_files_if_codebook(struct store *store, uint64_t id);

/* Saves a stored codebook or grammar, durably, and gives its id. A codebook goes on offer. */
int side_files_add(struct store *store, struct bytes stored, uint64_t *id);

/* Gives the codebooks on offer to new blocks, and returns how many. The user's choices come first
 * and quick ones last, and otherwise those trained for more text come earlier. */
size_t side_files_offers(struct store *store, const struct codebook *books[SIDE_FILES_OFFERS_MAX]);

/* Takes a side file off offer, so that garbage_collect_side_files sees whether it is still used. */
int side_files_retire(struct store *store, uint64_t id);
bool side_files_is_retired(struct store *store, uint64_t id);

/* These two do nothing unless the side file is still retired. Only garbage_collect_side_files knows
 * when they are right. */
int side_files_mark_unused(struct store *store, uint64_t id);
int side_files_remove(struct store *store, uint64_t id);

/* Puts one that is retired or unused back on offer. */
int side_files_revive(struct store *store, uint64_t id);

struct side_file {
    uint64_t id;
    uint64_t size;       /* of the copies together */
    uint64_t disk_use;   /* likewise */
    time_t unused_since; /* 0 unless it is marked so */
};

static inline bool side_file_has_expired(time_t unused_since)
{
    return unused_since != 0 && unused_since <= time(NULL) - SIDE_FILE_GRACE_SECONDS;
}

/* Lists the side files that have at least one copy. The caller frees the array. */
int side_files_list(struct store *store, struct side_file **files, size_t *count);

/* Reads both copies from disk, and returns how many are sound. With `repair`, a sound copy first
 * restores the other. */
int side_files_verify(struct store *store, uint64_t id, bool repair);

#endif
