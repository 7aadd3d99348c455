/* Who a regular file is, and which of two files of one name came from the other. Copies of a store
 * are edited apart and then merged by tools that know nothing of packs, so a directory can hold
 * several versions of a name: loose, and in any of its packs.
 *
 * Each copy of a store is a "replica", with a number of its own. A version is a list of stamps,
 * each a replica and the time of its last change to the file, the latest first:
 *
 *     the laptop writes it      {L:10}
 *     the desktop edits that    {D:20, L:10}    includes {L:10}, which is no longer needed
 *     the laptop edits too      {L:30}          neither includes the other: both are kept
 *
 * Only the latest few replicas are remembered. Forgetting one can keep a version that is not
 * needed, and never drops one that is. */
#ifndef FS_STORE_DISK_IDENTITY_H
#define FS_STORE_DISK_IDENTITY_H

#include <time.h>

#include "codec/base/bytes.h"

#define VERSION_STAMPS 4
#define STAMP_SIZE 12
#define VERSION_SIZE (VERSION_STAMPS * STAMP_SIZE)

struct version_stamp {
    uint32_t replica;
    uint64_t time; /* nanoseconds since 1970; 0 for none */
};

/* All zeros is the version before any other. */
struct version {
    struct version_stamp stamps[VERSION_STAMPS];
};

/* Whether `earlier` is the same as `later`, or was known to whoever made that. */
bool version_includes(const struct version *later, const struct version *earlier);
bool version_equals(const struct version *a, const struct version *b);

/* Makes `version` include `other` too. It must then be advanced before it is stored. */
void version_merge(struct version *version, const struct version *other);

/* Makes it a new version by this replica, at `time` or as soon after as its stamps allow. */
void version_advance(struct version *version, uint32_t replica, uint64_t time);

size_t version_length(const struct version *version);

/* The first `count` stamps. Stamps out of order fail the cursor. */
void version_write(const struct version *version, size_t count, struct sink *out);
struct version version_read(struct cursor *cursor, size_t count);

struct identity {
    uint64_t id; /* the user's inode number; stays through edits, renames and packing */
    struct version version;
    /* Marks the directory in which its name began, and passes to whatever takes the name. Versions
     * compare only within one: a directory that is renamed to where another was meets that one's
     * files in a copy, and they are not earlier or later states of its own. 0 compares with any. */
    uint32_t directory;
    /* A hash of the stored name at which densefs last put the file; 0 if unknown. It tells a file
     * that another program has moved or copied. */
    uint32_t name;
};

/* Whether `earlier` is the same as `later`, or a state of the same name that led to it. */
bool identity_includes(const struct identity *later, const struct identity *earlier);

/* Spreads any number over the range of ids, which is above real inode numbers, and within what
 * JavaScript counts exactly. */
uint64_t id_from(uint64_t number);
uint32_t place_hash(const char *text);

/* For a file that records none: an empty one, or one of format 1. Its version follows from its size
 * and mtime, so that copies agree on it. */
struct identity identity_derive(uint64_t inode, uint64_t size, struct timespec mtime);
bool version_is_derived(const struct version *version);

#endif
