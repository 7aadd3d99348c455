/* Gathering rewrites a directory's pack: it takes small files in, recodes members, and drops dead
 * ones. Call gather, then store_checkpoint, then gather_finish. */
#ifndef FS_STORE_WRITE_GATHER_H
#define FS_STORE_WRITE_GATHER_H

#include "fs/store/read/stored_file.h"
#include "fs/store/write/node.h"

/* Whether a file could be a member: it has one name, is one block or one grammar text, and may be
 * shared. `status` is the backing file's. */
bool gather_accepts(const struct store *store, const struct stat *status, const struct slot *slot);

enum gather_choice {
    GATHER_AS_IT_IS,
    GATHER_RECODED, /* as the chooser has encoded it */
    GATHER_NOT,     /* a member stays one all the same */
};

struct gathering {
    /* Returns an enum gather_choice for a loose file or stub that could be a member, or an error,
     * which ends the gathering. Called from many threads, under no lock. NULL takes all as they
     * are. */
    int (*choose)(void *context, const char *stored, struct stored_file *stored_file,
                  struct encoded_block *recoded);
    void *context;
    const atomic_bool *cancel; /* may be NULL */
    atomic_bool *rewritten;    /* set unless the pack could stay as it was; may be NULL */
};

/* Safe while the files are in use: one that is open or changes meanwhile is left out. Inodes,
 * modes and times stay, the directory's too. Damaged members are carried over as they are, and a
 * pack whose index is lost is left alone (-EBADMSG). The loose files become stubs at once, but
 * their blocks are only freed by gather_finish. */
int gather(struct store *store, struct node *directory, const struct gathering *gathering);

/* Frees the blocks of a directory's stubs, also those that a copy has filled in. A checkpoint
 * must come between gather and this, and no call of gather; one checkpoint serves many. */
int gather_finish(struct store *store, struct node *directory, const atomic_bool *cancel);

#endif
