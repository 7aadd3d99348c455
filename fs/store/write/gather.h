/* Gathering moves a directory's small loose files into new packs, together with the live members of
 * the packs that the caller wants replaced, and then removes what those supersede. It is no change
 * to the user, and no new version of anything. */
#ifndef FS_STORE_WRITE_GATHER_H
#define FS_STORE_WRITE_GATHER_H

#include "fs/store/read/stored_file.h"
#include "fs/store/write/node.h"

/* Whether another program has put an open file under this name within the last day. It may be a
 * sync tool's unfinished copy, and is better left as it is. */
bool gather_is_stranger(const struct stored_file *stored_file, const char *stored);

/* Whether an open file could be a member: it has one name, is at most one block or one grammar
 * text, may be shared, is no stranger, and has no attribute that a pack cannot hold. */
bool gather_accepts(const struct stored_file *stored_file, const char *stored);

/* How much of a pack is still needed. */
struct pack_use {
    size_t live_members;
    uint64_t live_bytes, dead_bytes; /* of payloads */
};

enum gather_choice {
    GATHER_AS_IT_IS,
    GATHER_RECODED, /* as the chooser has encoded it */
    GATHER_NOT,     /* a member stays one all the same */
};

struct gathering {
    /* Returns an enum gather_choice for a loose file that could be a member, or for a live member
     * of a pack that is being replaced; or an error, which ends the gathering. Called from many
     * threads, under no lock. NULL takes all as they are. */
    int (*choose)(void *context, const char *stored, struct stored_file *stored_file,
                  struct encoded_block *recoded);
    /* Whether to replace a pack. NULL replaces none but those that nothing is needed of. */
    bool (*replaces)(void *context, const struct set_pack *pack, const struct pack_use *use);
    void *context;
    const atomic_bool *cancel; /* may be NULL */
    atomic_bool *rewritten;    /* set if anything changed on disk; may be NULL */
};

/* Safe while the files are in use: a loose file that is open or changes meanwhile stays. If the
 * directory keeps losing names meanwhile, this is -EAGAIN. Damaged members are carried over as they
 * are. A directory with a pack that is missing, short or without an index is left alone, with that
 * pack's error, since nobody can tell what it supersedes. */
int gather(struct store *store, struct node *directory, const struct gathering *gathering);

#endif
