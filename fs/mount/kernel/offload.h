/* Requests that can take long. FUSE has few workers, and reads and saves must always find one. */
#ifndef FS_MOUNT_KERNEL_OFFLOAD_H
#define FS_MOUNT_KERNEL_OFFLOAD_H

#include "fs/mount/kernel/mount.h"

/* What the kernel asked for, copied, since the request's own buffer goes back to its worker. */
struct offload_request {
    fuse_req_t req;
    void *subject;
    size_t size;
    uint64_t offset;
    void (*answer)(const struct offload_request *request); /* sends the reply */
};

/* Answers on this thread, which is quickest, unless that would tie up too many workers. */
void offload_answer(const struct offload_request *request);

/* Waits for the requests that were given threads of their own. */
void offload_wait_all(void);

/* Finds out who sent a request. Free caller->groups afterwards. */
void caller_of_request(fuse_req_t req, struct caller *caller);

#endif
