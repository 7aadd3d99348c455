/* A loose file is one that is not in a pack. Its backing file starts with a header of two slots,
 * each of which describes one committed state; the newer counts. write/commit.c says how they take
 * turns, and docs/format.md gives the bytes. */
#ifndef FS_STORE_DISK_HEADER_H
#define FS_STORE_DISK_HEADER_H

#include <time.h>

#include "fs/store/disk/extent.h"

#define SLOT_SIZE 100
#define HEADER_SIZE (2 * SLOT_SIZE)

/* Backing files with no header are holes of these lengths; a length of 0 is damage. A loose file
 * that grows out of a stub has an odd length, and any other an even one, so if a power cut loses
 * the first header, the length still tells which of the two the file was. */
#define STUB_LENGTH 1
#define EMPTY_LENGTH 2
/* The one byte of a stub whose block has not been freed yet. Otherwise it is 0. */
#define STUB_MARK 0xbb

struct slot {
    bool synced; /* a sync followed this commit */
    uint32_t epoch;
    uint32_t generation;
    uint64_t size;
    struct timespec mtime;
    struct timespec ctime; /* 0 if the backing file's ctime is the user's */
    uint64_t live;         /* bytes of blocks and branches in use */
    struct extent root;
};

enum slot_state { SLOT_UNUSED, SLOT_VALID, SLOT_BROKEN, SLOT_FOREIGN /* another format's */ };

struct header {
    struct slot slots[2];
    enum slot_state states[2];
    int newest; /* the valid slot of the later generation, or -1 */
};

/* Bytes that are missing count as zeros. */
void header_parse(struct bytes bytes, struct header *header);
void slot_write(const struct slot *slot, struct sink *out);

#endif
