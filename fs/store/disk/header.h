/* A loose file is one that is not in a pack. Its backing file starts with a header of two slots,
 * each of which describes one committed state; the newer counts. write/commit.c says how they take
 * turns, and docs/format.md gives the bytes. Format 1's shorter headers are read too. */
#ifndef FS_STORE_DISK_HEADER_H
#define FS_STORE_DISK_HEADER_H

#include <time.h>

#include "fs/store/disk/extent.h"
#include "fs/store/disk/identity.h"

#define SLOT_MAGIC "DNS"
#define SLOT_SIZE 172
#define HEADER_SIZE (2 * SLOT_SIZE)
#define FORMAT1_SLOT_SIZE 100

/* A file that has never held anything is a hole of this length; a length of 0 is damage. */
#define EMPTY_LENGTH 2
/* Until its first header is durable, a file's length is EMPTY_LENGTH and a multiple of this. If a
 * power cut loses the header, that tells the file from a foreign one that starts with zeros. */
#define UNBORN_STEP 64

struct slot {
    bool synced; /* a sync followed this commit */
    uint32_t epoch;
    uint32_t generation;
    uint64_t size;
    struct timespec mtime;
    struct timespec ctime; /* 0 if the backing file's ctime is the user's */
    uint64_t live;         /* bytes of blocks and branches in use */
    struct extent root;
    struct identity identity; /* its id is 0 in format 1 */
    uint64_t quiet_until;     /* a backing ctime up to this, in nanoseconds, was upkeep's doing */
};

enum slot_state { SLOT_UNUSED, SLOT_VALID, SLOT_BROKEN, SLOT_LATER /* a later format's */ };

struct header {
    struct slot slots[2];
    enum slot_state states[2];
    size_t slot_size; /* tells the format */
    int newest;       /* the valid slot of the later generation, or -1 */
    bool ours;        /* it is a header, or what damage has left of one */
};

/* Takes a file's first HEADER_SIZE bytes, or all if it has fewer. Those missing count as zeros. */
void header_parse(struct bytes bytes, struct header *header);
void slot_write(const struct slot *slot, struct sink *out);

#endif
