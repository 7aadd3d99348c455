/* A state file holds a few facts about one replica's writer: see epoch.h. Each replica has its own,
 * .densefs/state-REPLICA, which no other writes, so sync tools find no conflict in it. Format 1 had
 * the one file .densefs/state, with the same notes. */
#ifndef FS_STORE_DISK_STATE_FILE_H
#define FS_STORE_DISK_STATE_FILE_H

#include "fs/store/disk/context.h"
#include "fs/store/disk/names.h"

#define STATE_NAME "state"

/* The file has a fixed size and is overwritten in place, so it can be written on a full disk. */
#define NOTE_SIZE 16
enum note { NOTE_EPOCH, NOTE_MODE, NOTE_FORMAT1_STUB, NOTE_UNCLEAN_AT, NOTE_ROOT, NOTES };

struct name state_name(uint32_t replica);

int note_write(int fd, enum note which, uint64_t value, bool durable);

/* Gives 0, and returns false, if the note is missing or damaged. `fd` may be negative. */
bool note_read(int fd, enum note which, uint64_t *value);

/* Calls `visit` with each state file that can be opened, until that returns false. */
void state_files_each(const struct store *store,
                      bool (*visit)(void *context, const char *name, int fd,
                                    const struct stat *status),
                      void *context);

#endif
