/* A pipe from a producer thread to FUSE requests, for output of any length. Only a little is
 * held at a time, so a slow reader slows the producer.
 *
 * job_pipe_start runs `produce` on a new thread, which calls job_pipe_put. Requests call
 * job_pipe_take, one at a time. job_pipe_stop must follow, even if the producer has ended. */
#ifndef FS_MOUNT_KERNEL_JOB_PIPE_H
#define FS_MOUNT_KERNEL_JOB_PIPE_H

#include <pthread.h>

#include "fs/mount/kernel/mount.h"

struct job_pipe {
    /* Set these before starting. The rest is private, and zeros at first. */
    int (*produce)(void *context);
    void *context;
    atomic_bool *cancel;
    bool outlasts_signals; /* takers stop waiting only as interrupt.h says */

    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct sink held;
    size_t taken; /* of what is held */
    bool started, ended;
    int result;
    struct job_pipe *next; /* among all that are started */
};

int job_pipe_start(struct job_pipe *pipe);

/* For the producer. Waits while the taker is behind. Returns -ECANCELED once it has gone. */
int job_pipe_put(struct job_pipe *pipe, struct bytes data);

/* Waits for output, and returns how much it gave. After the last of it, returns what the producer
 * did. Returns -EINTR if the request is interrupted, or the mount ends, first. */
ssize_t job_pipe_take(struct job_pipe *pipe, fuse_req_t req, struct buffer out);

/* Cancels the producer and waits for it, if it was started. The pipe can then start again. */
void job_pipe_stop(struct job_pipe *pipe);

/* For a mount that ends while handles are open, and will get no more requests. */
void job_pipe_stop_all(void);

#endif
