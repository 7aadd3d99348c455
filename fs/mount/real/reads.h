/* Answers reads of real files. */
#ifndef FS_MOUNT_REAL_READS_H
#define FS_MOUNT_REAL_READS_H

#include "fs/mount/kernel/mount.h"

struct read_request {
    fuse_req_t req;
    struct file *file;
    uint64_t offset;
    size_t size;
};

/* Replies, or has another worker do so. It may answer later reads too before it returns. */
void answer_read(struct read_request request);

#endif
