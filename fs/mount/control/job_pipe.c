#include "fs/mount/control/job_pipe.h"

#include <errno.h>
#include <time.h>

#include "codec/base/clock.h"
#include "fs/mount/interrupt.h"

#define HELD_MAX ((size_t)256 << 10)
/* How soon a waiting request notices an interrupt. */
#define PATIENCE_NS 20000000

static pthread_mutex_t started_lock = PTHREAD_MUTEX_INITIALIZER;
static struct job_pipe *started;

static void *run(void *subject)
{
    struct job_pipe *job_pipe = subject;
    int result = job_pipe->produce(job_pipe->context);
    pthread_mutex_lock(&job_pipe->lock);
    job_pipe->result = result;
    job_pipe->ended = true;
    pthread_cond_broadcast(&job_pipe->changed);
    pthread_mutex_unlock(&job_pipe->lock);
    return NULL;
}

int job_pipe_start(struct job_pipe *job_pipe)
{
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&job_pipe->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_mutex_init(&job_pipe->lock, NULL);
    job_pipe->taken = 0;
    job_pipe->ended = false;
    *job_pipe->cancel = false;
    int status = -pthread_create(&job_pipe->thread, NULL, run, job_pipe);
    if (status < 0)
        return status;
    pthread_mutex_lock(&started_lock);
    job_pipe->started = true;
    job_pipe->next = started;
    started = job_pipe;
    pthread_mutex_unlock(&started_lock);
    return 0;
}

int job_pipe_put(struct job_pipe *job_pipe, struct bytes data)
{
    pthread_mutex_lock(&job_pipe->lock);
    while (job_pipe->held.size >= HELD_MAX && !*job_pipe->cancel)
        pthread_cond_wait(&job_pipe->changed, &job_pipe->lock);
    if (!*job_pipe->cancel)
        sink_put(&job_pipe->held, data.data, data.size);
    int status = *job_pipe->cancel ? -ECANCELED : sink_status(&job_pipe->held);
    pthread_mutex_unlock(&job_pipe->lock);
    pthread_cond_broadcast(&job_pipe->changed);
    return status;
}

static void wait_briefly(struct job_pipe *job_pipe)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_sec += (until.tv_nsec + PATIENCE_NS) / NANOSECONDS;
    until.tv_nsec = (until.tv_nsec + PATIENCE_NS) % NANOSECONDS;
    pthread_cond_timedwait(&job_pipe->changed, &job_pipe->lock, &until);
}

static bool taker_must_leave(const struct job_pipe *job_pipe, fuse_req_t req)
{
    return (job_pipe->outlasts_signals ? request_is_given_up(req) : fuse_req_interrupted(req)) ||
           fuse_session_exited(mount_of(req)->session);
}

ssize_t job_pipe_take(struct job_pipe *job_pipe, fuse_req_t req, struct buffer out)
{
    pthread_mutex_lock(&job_pipe->lock);
    while (job_pipe->held.size == 0 && !job_pipe->ended && !taker_must_leave(job_pipe, req))
        wait_briefly(job_pipe);
    ssize_t result = job_pipe->ended ? job_pipe->result : -EINTR;
    if (job_pipe->held.size > 0) {
        size_t size = MIN(out.size, job_pipe->held.size - job_pipe->taken);
        memcpy(out.data, job_pipe->held.data + job_pipe->taken, size);
        job_pipe->taken += size;
        result = (ssize_t)size;
    }
    if (job_pipe->taken == job_pipe->held.size) {
        job_pipe->held.size = job_pipe->taken = 0;
        pthread_cond_broadcast(&job_pipe->changed);
    }
    pthread_mutex_unlock(&job_pipe->lock);
    return result;
}

void job_pipe_stop(struct job_pipe *job_pipe)
{
    if (!job_pipe->started)
        return;
    pthread_mutex_lock(&started_lock);
    struct job_pipe **link = &started;
    while (*link != job_pipe)
        link = &(*link)->next;
    *link = job_pipe->next;
    job_pipe->started = false;
    pthread_mutex_unlock(&started_lock);

    pthread_mutex_lock(&job_pipe->lock);
    *job_pipe->cancel = true;
    pthread_cond_broadcast(&job_pipe->changed);
    pthread_mutex_unlock(&job_pipe->lock);
    pthread_join(job_pipe->thread, NULL);
    pthread_cond_destroy(&job_pipe->changed);
    pthread_mutex_destroy(&job_pipe->lock);
    sink_free(&job_pipe->held);
}

void job_pipe_stop_all(void)
{
    while (started)
        job_pipe_stop(started);
}
