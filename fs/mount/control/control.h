/* Lets the command ask a mount's daemon to do a job, through ioctls on an open directory of the
 * mount: a request of any length goes in, and frames come back as the job runs. The kernel
 * vouches for the caller, and closing the directory cancels the job.
 *
 * To add a job, give it a verb, a function that do_job in control.c calls, and a wrapper of
 * control_call for the command. control_bulk.c has both sides of two. */
#ifndef FS_MOUNT_CONTROL_CONTROL_H
#define FS_MOUNT_CONTROL_CONTROL_H

#include "fs/mount/kernel/mount.h"

enum control_verb {
    CONTROL_DAEMON, /* one frame: the daemon's process id, as a 4-byte integer */
    CONTROL_SEARCH,
    CONTROL_STAT,
    CONTROL_OPTIMIZE,
    CONTROL_SYNC, /* commits every open file, and makes all durable */
};

/* The command's side. `fd` is any open directory; -ENOTTY says that it is not in a mount. Returns
 * what the job returned, or on_frame if that is nonzero. */
int control_call(int fd, enum control_verb verb, struct bytes request,
                 int (*on_frame)(void *context, struct bytes frame), void *context);

/* As searcher_run, in the directory `fd` and for the calling process. */
int control_call_search(int fd, struct search *search, const struct listener *listener);

/* The daemon's side. Each job runs on a thread of its own. */
struct control_job {
    struct mount *mount;
    struct node *directory;
    struct caller caller;
    struct bytes request;
    atomic_bool cancel;
};

/* Waits while the caller is behind. Returns -ECANCELED once it has gone. Safe from many threads. */
int control_send(struct control_job *job, struct bytes frame);

/* The jobs. */
int control_search(struct control_job *job);
int control_stat(struct control_job *job);
int control_optimize(struct control_job *job);

/* The state of the job on one open directory. The directory's handle keeps a pointer to it,
 * which is NULL until control_ioctl first sets it. */
struct control_channel;

void control_ioctl(fuse_req_t req, struct node *directory, struct control_channel **channel,
                   unsigned command, struct bytes input, size_t output_size);

/* Cancels the job, if any, and waits for it. Takes NULL. */
void control_release(struct control_channel *channel);

#endif
