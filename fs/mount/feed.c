#include "fs/mount/feed.h"
#include "codec/clock.h"

#include <errno.h>
#include <time.h>

#define HELD_MAX ((size_t)256 << 10)
/* How soon a waiting request notices an interrupt. */
#define PATIENCE_NS 20000000

static pthread_mutex_t started_lock = PTHREAD_MUTEX_INITIALIZER;
static struct feed *started;

static void *run(void *subject)
{
    struct feed *feed = subject;
    int result = feed->produce(feed->context);
    pthread_mutex_lock(&feed->lock);
    feed->result = result;
    feed->ended = true;
    pthread_cond_broadcast(&feed->changed);
    pthread_mutex_unlock(&feed->lock);
    return NULL;
}

int feed_start(struct feed *feed)
{
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&feed->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_mutex_init(&feed->lock, NULL);
    feed->taken = 0;
    feed->ended = false;
    *feed->cancel = false;
    int status = -pthread_create(&feed->thread, NULL, run, feed);
    if (status < 0)
        return status;
    pthread_mutex_lock(&started_lock);
    feed->started = true;
    feed->next = started;
    started = feed;
    pthread_mutex_unlock(&started_lock);
    return 0;
}

int feed_put(struct feed *feed, struct bytes data)
{
    pthread_mutex_lock(&feed->lock);
    while (feed->held.size >= HELD_MAX && !*feed->cancel)
        pthread_cond_wait(&feed->changed, &feed->lock);
    if (!*feed->cancel)
        sink_put(&feed->held, data.data, data.size);
    int status = *feed->cancel ? -ECANCELED : sink_status(&feed->held);
    pthread_mutex_unlock(&feed->lock);
    pthread_cond_broadcast(&feed->changed);
    return status;
}

static void wait_briefly(struct feed *feed)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_sec += (until.tv_nsec + PATIENCE_NS) / NANOSECONDS;
    until.tv_nsec = (until.tv_nsec + PATIENCE_NS) % NANOSECONDS;
    pthread_cond_timedwait(&feed->changed, &feed->lock, &until);
}

ssize_t feed_take(struct feed *feed, fuse_req_t req, struct buffer out)
{
    pthread_mutex_lock(&feed->lock);
    while (feed->held.size == 0 && !feed->ended && !fuse_req_interrupted(req) &&
           !fuse_session_exited(mount_of(req)->session))
        wait_briefly(feed);
    ssize_t result = feed->ended ? feed->result : -EINTR;
    if (feed->held.size > 0) {
        size_t size = MIN(out.size, feed->held.size - feed->taken);
        memcpy(out.data, feed->held.data + feed->taken, size);
        feed->taken += size;
        result = (ssize_t)size;
    }
    if (feed->taken == feed->held.size) {
        feed->held.size = feed->taken = 0;
        pthread_cond_broadcast(&feed->changed);
    }
    pthread_mutex_unlock(&feed->lock);
    return result;
}

void feed_stop(struct feed *feed)
{
    if (!feed->started)
        return;
    pthread_mutex_lock(&started_lock);
    struct feed **link = &started;
    while (*link != feed)
        link = &(*link)->next;
    *link = feed->next;
    feed->started = false;
    pthread_mutex_unlock(&started_lock);

    pthread_mutex_lock(&feed->lock);
    *feed->cancel = true;
    pthread_cond_broadcast(&feed->changed);
    pthread_mutex_unlock(&feed->lock);
    pthread_join(feed->thread, NULL);
    pthread_cond_destroy(&feed->changed);
    pthread_mutex_destroy(&feed->lock);
    sink_free(&feed->held);
}

void feed_stop_all(void)
{
    while (started)
        feed_stop(started);
}
