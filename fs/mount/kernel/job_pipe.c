#include "fs/mount/kernel/job_pipe.h"

#include <assert.h>
#include <errno.h>
#include <time.h>

#include "codec/base/clock.h"
#include "fs/mount/kernel/interrupt.h"

/* How far the producer may run ahead. More costs memory for each reader, and saves wake-ups. */
#define HELD_MAX ((size_t)256 << 10)
/* How soon a waiting request notices an interrupt. */
#define INTERRUPT_POLL_NS 20000000

static pthread_mutex_t started_lock = PTHREAD_MUTEX_INITIALIZER;
static struct job_pipe *started;

static void *run_producer(void *context)
{
    struct job_pipe *pipe = context;
    int result = pipe->produce(pipe->context);
    pthread_mutex_lock(&pipe->lock);
    pipe->result = result;
    pipe->ended = true;
    pthread_cond_broadcast(&pipe->changed);
    pthread_mutex_unlock(&pipe->lock);
    return NULL;
}

int job_pipe_start(struct job_pipe *pipe)
{
    assert(!pipe->started);
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&pipe->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_mutex_init(&pipe->lock, NULL);
    pipe->taken = 0;
    pipe->ended = false;
    *pipe->cancel = false;
    int error = -pthread_create(&pipe->thread, NULL, run_producer, pipe);
    if (error < 0)
        return error;
    pthread_mutex_lock(&started_lock);
    pipe->started = true;
    pipe->next = started;
    started = pipe;
    pthread_mutex_unlock(&started_lock);
    return 0;
}

int job_pipe_put(struct job_pipe *pipe, struct bytes data)
{
    pthread_mutex_lock(&pipe->lock);
    while (pipe->held.size >= HELD_MAX && !*pipe->cancel)
        pthread_cond_wait(&pipe->changed, &pipe->lock);
    if (!*pipe->cancel)
        sink_put(&pipe->held, data.data, data.size);
    int error = *pipe->cancel ? -ECANCELED : sink_error(&pipe->held);
    pthread_mutex_unlock(&pipe->lock);
    pthread_cond_broadcast(&pipe->changed);
    return error;
}

static void wait_briefly(struct job_pipe *pipe)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_sec += (until.tv_nsec + INTERRUPT_POLL_NS) / NANOSECONDS;
    until.tv_nsec = (until.tv_nsec + INTERRUPT_POLL_NS) % NANOSECONDS;
    pthread_cond_timedwait(&pipe->changed, &pipe->lock, &until);
}

static bool taker_must_leave(const struct job_pipe *pipe, fuse_req_t req)
{
    return (pipe->outlasts_signals ? request_is_given_up(req) : fuse_req_interrupted(req)) ||
           fuse_session_exited(mount_of(req)->session);
}

ssize_t job_pipe_take(struct job_pipe *pipe, fuse_req_t req, struct buffer out)
{
    pthread_mutex_lock(&pipe->lock);
    while (pipe->held.size == 0 && !pipe->ended && !taker_must_leave(pipe, req))
        wait_briefly(pipe);
    ssize_t result = pipe->ended ? pipe->result : -EINTR;
    if (pipe->held.size > 0) {
        size_t size = MIN(out.size, pipe->held.size - pipe->taken);
        memcpy(out.data, pipe->held.data + pipe->taken, size);
        pipe->taken += size;
        result = (ssize_t)size;
    }
    if (pipe->taken == pipe->held.size) {
        pipe->held.size = pipe->taken = 0;
        pthread_cond_broadcast(&pipe->changed);
    }
    pthread_mutex_unlock(&pipe->lock);
    return result;
}

void job_pipe_stop(struct job_pipe *pipe)
{
    if (!pipe->started)
        return;
    pthread_mutex_lock(&started_lock);
    struct job_pipe **link = &started;
    while (*link != pipe)
        link = &(*link)->next;
    *link = pipe->next;
    pipe->started = false;
    pthread_mutex_unlock(&started_lock);

    pthread_mutex_lock(&pipe->lock);
    *pipe->cancel = true;
    pthread_cond_broadcast(&pipe->changed);
    pthread_mutex_unlock(&pipe->lock);
    pthread_join(pipe->thread, NULL);
    pthread_cond_destroy(&pipe->changed);
    pthread_mutex_destroy(&pipe->lock);
    sink_free(&pipe->held);
}

void job_pipe_stop_all(void)
{
    while (started)
        job_pipe_stop(started);
}
