/* A file's extended attributes as one run of bytes, which is how a pack holds them: for each, its
 * key and a NUL, the size of its value as a varint, and the value. */
#ifndef FS_STORE_DISK_XATTRS_H
#define FS_STORE_DISK_XATTRS_H

#include <sys/types.h>

#include "codec/base/bytes.h"

/* Appends those of an open file. A file system that has none gives none. */
int xattrs_read(int fd, struct sink *out);

/* Sets them on an open file of the store. Those that it cannot have are passed over. */
int xattrs_apply(int fd, struct bytes xattrs);

/* As getxattr, or with a NULL key as listxattr. */
ssize_t xattrs_get(struct bytes xattrs, const char *key, struct buffer out);

/* Whether they are well-formed, small, and grant nothing: an ACL or a capability stays with a
 * backing file, where the kernel enforces it. */
bool xattrs_fit_pack(struct bytes xattrs);

#endif
