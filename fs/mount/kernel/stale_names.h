/* Makes the kernel forget names that a request has changed behind its back, as a save through a
 * result directory does to a real one.
 *
 * Forgetting a name takes its directory's lock, which the request may hold, so that has to wait
 * until after the reply. To keep the sender from using the old name in between, the directory's
 * attributes are dropped first, which takes no lock. The kernel then has to ask for them before it
 * walks through the directory, and that answer is held back until the name is forgotten. */
#ifndef FS_MOUNT_KERNEL_STALE_NAMES_H
#define FS_MOUNT_KERNEL_STALE_NAMES_H

#include <limits.h>

#include "fs/mount/kernel/mount.h"

struct stale_name {
    fuse_ino_t directory;
    char name[NAME_MAX + 1];
    struct stale_name *next;
};

/* Call the first before replying and the second afterwards, on the same thread. */
void stale_names_announce(struct mount *mount, struct stale_name *names, size_t count);
void stale_names_forget(struct mount *mount, struct stale_name *names, size_t count);

/* Call before telling the kernel a directory's attributes. */
void stale_names_await(fuse_ino_t directory);

#endif
