/* All that a small store shows its user at one moment. */
#ifndef TESTS_SUPPORT_INVENTORY_H
#define TESTS_SUPPORT_INVENTORY_H

#include "tests/support/stores.h"

#define INVENTORY_ENTRIES_MAX 48

struct inventory_entry {
    char path[64];
    mode_t mode;
    /* Of a regular file. */
    uint64_t size, sum;
    struct timespec mtime;
    nlink_t names;
};

struct inventory {
    size_t count;
    struct inventory_entry entries[INVENTORY_ENTRIES_MAX]; /* a directory before what it holds */
};

/* Reads every file whole, and fails the test if anything cannot be listed or read. */
void inventory_take(struct store *store, struct inventory *out);

/* The entry of this path, or NULL. */
const struct inventory_entry *inventory_find(const struct inventory *inventory, const char *path);

/* An empty file's mtime does not count, since a test's disk does not replay backing times. */
bool inventory_equals(const struct inventory *a, const struct inventory *b);
void inventory_print(const struct inventory *inventory);

/* Of the names and bytes of all backing files outside the inner directory. */
uint64_t backing_checksum(const struct scratch *scratch);

#endif
