/* Format 1 kept a small file as a stub: a backing file of one byte, which has the mode and owner,
 * and whose contents are the member of its name in the directory's one pack. Stubs are read where
 * they are, and the writer replaces them: see fs/store/migrate.h. */
#ifndef FS_STORE_DISK_FORMAT1_H
#define FS_STORE_DISK_FORMAT1_H

#include "codec/base/bytes.h"

#define STUB_LENGTH 1
/* The one byte of a stub whose block had not been freed yet. Otherwise it is 0. */
#define STUB_MARK 0xbb

/* Takes a file's first bytes, as header_parse does. */
static inline bool is_stub(struct bytes start)
{
    return start.size == STUB_LENGTH && (start.data[0] == 0 || start.data[0] == STUB_MARK);
}

#endif
