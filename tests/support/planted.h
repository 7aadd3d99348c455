/* Puts into a store what another copy, a sync tool or format 1 would have left there. These abort
 * on failure. */
#ifndef TESTS_SUPPORT_PLANTED_H
#define TESTS_SUPPORT_PLANTED_H

#include "fs/store/disk/pack.h"
#include "fs/store/disk/pack_names.h"
#include "tests/support/stores.h"

/* A member with no text yet, whose version is the one stamp. */
struct member foreign_member(const char *name, uint32_t replica, uint64_t time);

/* Adds a pack of one member, with a text of at most one block, to a directory. */
void plant_member(struct store *store, const char *directory, struct member member,
                  struct bytes text);

/* Makes a backing file by its path below the root, in place of any other. */
void plant_file(struct store *store, const char *path, struct bytes contents);

/* The same with a loose file of format 1, of at most one block. One of zeros is only a header. */
void plant_format1_file(struct store *store, const char *path, struct bytes text);

/* Renames a closed store's one state file, so that a crash counts as this replica's own. */
void claim_state(const struct scratch *scratch);

#endif
