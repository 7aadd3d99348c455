/* What the parts of a check share. */
#ifndef FS_BULK_CHECK_CHECKER_H
#define FS_BULK_CHECK_CHECKER_H

#include "codec/block.h"
#include "fs/bulk/check/check.h"
#include "fs/store/disk/walk.h"

struct check {
    struct store *store;
    const struct check_options *options;
    struct check_totals *totals;
    struct sink missing_side_files; /* the ids of those that have been reported */
    size_t packs_to_pass;           /* the walk's next failures are of packs that have been too */
    uint8_t text[BLOCK_TEXT_SIZE];
};

/* In findings.c. */

void report(struct check *check, enum check_verdict verdict, const char *path, const char *detail);

/* `damage` is the detail for -EBADMSG. */
void report_error(struct check *check, const char *path, int error, const char *damage);

/* For damage that loses nothing, and that a repair can undo. */
void report_mendable(struct check *check, bool mended, const char *path, const char *detail);

bool is_damage(int error);

/* Below the store's root. */
struct name side_file_path(uint64_t id);

/* Whether at least one copy is there, sound or not. */
bool is_side_file(struct store *store, uint64_t id);

/* A walk's callbacks, which take a struct check. */
int check_packs(void *context, const struct walk_entry *directory);
int check_file(void *context, const struct walk_entry *entry);

#endif
