/* When a long request is given up. The kernel interrupts a request for any signal to its sender,
 * but a shell takes EINTR from readdir for the end of the directory, and carries on with a short
 * answer. So only a signal that ends the sender counts, or a Ctrl-C on its terminal. */
#ifndef FS_MOUNT_KERNEL_INTERRUPT_H
#define FS_MOUNT_KERNEL_INTERRUPT_H

#include <pthread.h>

#include "fs/mount/kernel/mount.h"

/* For those who wait in short turns, and can ask after each. */
bool request_is_given_up(fuse_req_t req);

/* For the others: between these two calls, `cancel` is set if the request is given up. End the
 * watch before replying. The struct's fields are private. */
struct interrupt_watch {
    fuse_req_t req;
    pid_t sender;
    atomic_bool *cancel;
    atomic_bool ended;
    bool polling;
    pthread_t poller;
};

void interrupt_watch_begin(struct interrupt_watch *watch, fuse_req_t req, atomic_bool *cancel);
void interrupt_watch_end(struct interrupt_watch *watch);

#endif
