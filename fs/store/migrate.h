/* Brings a store of format 1 to format 2, in place. Format 2 reads all that format 1 wrote, so
 * every step leaves a whole store, and the work can be cut short and taken up again at any point:
 *
 *   1. the file .densefs/migrating is made, and the format file changes;
 *   2. in each directory, the stubs are gathered into packs of today's, or become loose files if
 *      they cannot be members, and then the old pack goes;
 *   3. .densefs/migrating goes.
 *
 * Loose files stay as they are until they are next written. */
#ifndef FS_STORE_MIGRATE_H
#define FS_STORE_MIGRATE_H

#include "fs/store/disk/context.h"

int migration_mark(struct store *store);

/* Does steps 2 and 3, if the mark is there. What it cannot do, as on a full disk, is logged and
 * left for the next writer. For a writer that nobody else is using yet. */
void migrate(struct store *store);

/* Does step 2 for one directory, such as one that has come from an old backup since. */
struct node;
int migrate_directory(struct store *store, struct node *directory);

#endif
