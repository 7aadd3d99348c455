/* The life of a mount, from checking the mount point to letting go of the store. */
#ifndef FS_MOUNT_SESSION_H
#define FS_MOUNT_SESSION_H

#include "fs/mount/options.h"

struct session {
    const char *store_path;
    const char *mount_path;
    struct mount_options options;
    void (*log)(const char *message);
    /* Called once the kernel has the mount, and the paths are no longer needed. May be NULL. */
    void (*on_mounted)(void *context);
    void *context;
};

/* Serves until the file system is unmounted, or SIGTERM, SIGINT or SIGHUP comes. Starts threads, so
 * fork first. A failure is logged, with its cause and the way out. */
int session_run(const struct session *session);

#endif
