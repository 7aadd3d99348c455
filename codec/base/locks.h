/* For asserting that the caller holds a lock. POSIX does not tell who holds one, so these only find
 * that somebody does. That catches a forgotten lock whenever no other thread has it. Use them only
 * in assert: on finding the lock free, they keep it. */
#ifndef CODEC_BASE_LOCKS_H
#define CODEC_BASE_LOCKS_H

#include <pthread.h>
#include <stdbool.h>

static inline bool mutex_is_locked(pthread_mutex_t *mutex)
{
    return pthread_mutex_trylock(mutex) != 0;
}

/* Shared or exclusive. */
static inline bool rwlock_is_locked(pthread_rwlock_t *lock)
{
    return pthread_rwlock_trywrlock(lock) != 0;
}

static inline bool rwlock_is_locked_exclusively(pthread_rwlock_t *lock)
{
    return pthread_rwlock_tryrdlock(lock) != 0;
}

#endif
