/* Spreads a loop over all cores. */
#ifndef CODEC_BASE_PARALLEL_H
#define CODEC_BASE_PARALLEL_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>

#define PARALLEL_WORKERS_MAX 64

/* `worker` is below parallel_workers(), and no two concurrent steps of one loop share it. */
typedef int (*parallel_step)(void *context, size_t index, unsigned worker);

unsigned parallel_workers(void);

/* Runs step for each index below count, handing them out in order, on the calling thread, which
 * takes the first, and on idle pool threads. The first nonzero result stops the loop and is
 * returned. Loops may nest and run concurrently; none waits for another. The pool starts on first
 * use, so fork before that. */
int parallel_for(size_t count, parallel_step step, void *context);

/* Makes the calling thread run its loops alone, so that they keep its scheduling priority. */
void parallel_work_alone(bool alone);

/* Starts a thread that leaves signals to the others. Returns 0 or a negative errno. */
int parallel_start_thread(pthread_t *thread, void *(*run)(void *context), void *context);

#endif
