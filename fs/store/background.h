/* Threads that work while the user does not. */
#ifndef FS_STORE_BACKGROUND_H
#define FS_STORE_BACKGROUND_H

#include <pthread.h>

/* Starts a thread that leaves signals to those that serve the mount. */
int background_start(pthread_t *thread, void *(*run)(void *context), void *context);

/* Gives the calling thread a low priority for the CPU and the disk, and one core. */
void background_lower_priority(void);

#endif
