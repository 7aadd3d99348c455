/* All that a small store shows its user at one moment. */
#ifndef TESTS_SUPPORT_SNAPSHOT_H
#define TESTS_SUPPORT_SNAPSHOT_H

#include "tests/support/stores.h"

#define SNAPSHOT_ENTRIES_MAX 48

struct snapshot_entry {
    char path[64];
    mode_t mode;
    /* Of a regular file. */
    uint64_t size, sum;
    struct timespec mtime;
    nlink_t names;
};

struct snapshot {
    size_t count;
    struct snapshot_entry entries[SNAPSHOT_ENTRIES_MAX]; /* a directory before what it holds */
};

/* Reads every file whole, and fails the test if anything cannot be listed or read. */
void snapshot_take(struct store *store, struct snapshot *out);

/* The entry of this path, or NULL. */
const struct snapshot_entry *snapshot_find(const struct snapshot *snapshot, const char *path);

/* An empty file's mtime does not count, since a test's disk does not replay backing times. */
bool snapshot_equals(const struct snapshot *a, const struct snapshot *b);
void snapshot_print(const struct snapshot *snapshot);

/* Of the names and bytes of all backing files outside the inner directory. */
uint64_t backing_checksum(const struct scratch *scratch);

#endif
