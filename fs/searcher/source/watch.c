#include "fs/searcher/source/watch.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "codec/base/hash_table.h"

#define EVENTS                                                                                     \
    (IN_MODIFY | IN_ATTRIB | IN_CREATE | IN_DELETE | IN_MOVE | IN_MOVE_SELF | IN_DELETE_SELF)
#define EVENTS_READ 4096
/* All of a user's programs share one limit, and a sync tool needs watches too. A watcher takes one
 * part in this many. */
#define LIMIT_PARTS 4
#define LIMIT_PATH "/proc/sys/fs/inotify/max_user_watches"
#define LIMIT_LEAST 8192
#define NUMBER_SIZE 24

struct watch {
    struct hash_link link; /* by the kernel's number for it */
    uint64_t key;
};

struct watcher {
    struct watch_listener listener;
    size_t limit;
    pthread_mutex_t lock;
    int fd;
    struct hash_table watches;
};

static size_t users_limit(void)
{
    char number[NUMBER_SIZE] = "";
    int fd = open(LIMIT_PATH, O_RDONLY | O_CLOEXEC);
    bool known = fd >= 0 && read(fd, number, sizeof number - 1) > 0;
    if (fd >= 0)
        close(fd);
    return known ? strtoul(number, NULL, 10) : LIMIT_LEAST;
}

struct watcher *watcher_new(const struct watch_listener *listener)
{
    struct watcher *watcher = malloc(sizeof *watcher);
    if (!watcher)
        return NULL;
    *watcher = (struct watcher){*listener, users_limit() / LIMIT_PARTS, PTHREAD_MUTEX_INITIALIZER,
                                .fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC)};
    if (hash_table_init(&watcher->watches) == 0 && watcher->fd >= 0)
        return watcher;
    watcher_free(watcher);
    return NULL;
}

static void forget(void *context, struct hash_link *link)
{
    struct watcher *watcher = context;
    hash_table_remove(&watcher->watches, link);
    free(HASH_ITEM(link, struct watch, link));
}

static void stop(struct watcher *watcher)
{
    hash_table_each(&watcher->watches, forget, watcher);
    if (watcher->fd >= 0)
        close(watcher->fd);
}

void watcher_free(struct watcher *watcher)
{
    if (!watcher)
        return;
    stop(watcher);
    hash_table_free(&watcher->watches);
    pthread_mutex_destroy(&watcher->lock);
    free(watcher);
}

static struct watch *find(const struct watcher *watcher, int number)
{
    struct hash_link *link = hash_table_find(&watcher->watches, (uint64_t)number);
    return link ? HASH_ITEM(link, struct watch, link) : NULL;
}

static bool add(struct watcher *watcher, int dir, uint64_t key)
{
    char path[sizeof "/proc/self/fd/" + NUMBER_SIZE];
    snprintf(path, sizeof path, "/proc/self/fd/%d", dir);
    int number = inotify_add_watch(watcher->fd, path, EVENTS | IN_ONESHOT | IN_EXCL_UNLINK);
    if (number < 0)
        return false;
    struct watch *watch = find(watcher, number);
    if (watch && watch->key != key) /* one of the directories above it has moved */
        watcher->listener.changed(watcher->listener.context, watch->key);
    if (!watch && (watch = malloc(sizeof *watch)))
        hash_table_add(&watcher->watches, &watch->link, (uint64_t)number);
    if (watch)
        watch->key = key;
    return watch != NULL;
}

bool watcher_add(struct watcher *watcher, int dir, uint64_t key)
{
    if (!watcher)
        return false;
    pthread_mutex_lock(&watcher->lock);
    bool added = watcher->watches.count < watcher->limit && add(watcher, dir, key);
    pthread_mutex_unlock(&watcher->lock);
    return added;
}

/* Returns false if events have been lost. */
static bool take_events(struct watcher *watcher)
{
    _Alignas(struct inotify_event) char events[EVENTS_READ];
    ssize_t size;
    while ((size = read(watcher->fd, events, sizeof events)) > 0) {
        for (ssize_t at = 0; at < size;) {
            const struct inotify_event *event = (const struct inotify_event *)(events + at);
            at += (ssize_t)(sizeof *event + event->len);
            if (event->mask & IN_Q_OVERFLOW)
                return false;
            struct watch *watch = find(watcher, event->wd);
            if (watch)
                watcher->listener.changed(watcher->listener.context, watch->key);
            if (watch && (event->mask & IN_IGNORED))
                forget(watcher, &watch->link);
        }
    }
    return size < 0 && errno == EAGAIN;
}

void watcher_drain(struct watcher *watcher)
{
    if (!watcher)
        return;
    pthread_mutex_lock(&watcher->lock);
    if (watcher->fd >= 0 && !take_events(watcher)) {
        stop(watcher);
        watcher->fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
        watcher->listener.all_changed(watcher->listener.context);
    }
    pthread_mutex_unlock(&watcher->lock);
}
