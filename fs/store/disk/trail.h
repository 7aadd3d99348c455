/* Opening a directory by its path costs as many steps as it is deep, and so opening every one of a
 * deep tree costs the square. A trail remembers the last deep directory that was opened, and goes
 * on from there, up and then down. Like a walk, it does not notice if that directory is moved, so
 * it should last for one pass. Safe to use from many threads. */
#ifndef FS_STORE_DISK_TRAIL_H
#define FS_STORE_DISK_TRAIL_H

#include <pthread.h>

#include "codec/base/bytes.h"

struct trail {
    pthread_mutex_t lock;
    int fd;            /* of the directory at its end, if there are any steps */
    struct sink path;  /* of that */
    struct sink steps; /* one for each name of the path */
};

#define TRAIL_INITIALIZER                                                                          \
    {                                                                                              \
        .lock = PTHREAD_MUTEX_INITIALIZER                                                          \
    }

/* As path_open_directory, for a path with single slashes and no dots. A trail serves one root, and
 * may be NULL. */
int trail_open(struct trail *trail, int root, bool in_store, const char *path);

/* Leaves it empty, and fit for use. */
void trail_clear(struct trail *trail);

#endif
