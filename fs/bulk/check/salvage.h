/* What can be done for a damaged file. Both need a writable store that nobody else is using. */
#ifndef FS_BULK_CHECK_SALVAGE_H
#define FS_BULK_CHECK_SALVAGE_H

#include "fs/store/disk/walk.h"

#define SALVAGE_SUFFIX ".salvaged"

/* Restores the header slots that are one flipped bit away from being sound. Returns -EBADMSG if
 * there is none. */
int mend_header(struct store *store, const struct walk_entry *entry);

struct salvaged {
    struct name name;
    uint64_t lost; /* bytes that are zeros in the copy because they could not be read */
    bool earlier;  /* a header slot was lost, so the copy may be of the state before the last */
};

/* Copies what can be read into a new file beside the damaged one, for its owner alone. Returns
 * -ENODATA if nothing can be read, or -EEXIST if the copy's name is taken. */
int salvage(struct store *store, const struct walk_entry *entry, struct salvaged *out);

#endif
