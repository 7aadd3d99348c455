/* Hard links: lets a walk handle each file once, under the first name that it meets, and make
 * the later names afterwards. Claiming and disowning are safe from many threads. */
#ifndef FS_BULK_LINKS_H
#define FS_BULK_LINKS_H

#include <pthread.h>

#include "fs/bulk/job.h"
#include "fs/store/store.h"

struct links {
    pthread_mutex_t lock;
    void *files;
};

#define LINKS_INITIALIZER                                                                          \
    {                                                                                              \
        PTHREAD_MUTEX_INITIALIZER, NULL                                                            \
    }

/* Returns 1 for the first name of a file, 0 for a later one, or -ENOMEM. Only files with several
 * names take memory. `path` may be NULL if links_each will not be called. */
int links_claim(struct links *links, const struct stat *file, const char *path);

/* Says that the file could not be made under its first name. */
void links_disown(struct links *links, const struct stat *file);

/* Calls `link` for each later name. Errors go through job_survive. */
int links_each(struct links *links, struct job *job,
               int (*link)(void *context, const char *first, const char *later), void *context);

/* Leaves the table empty, and fit for use. */
void links_clear(struct links *links);

#endif
