/* Hears from the kernel when any program changes a backing directory, or a file in one. A watch
 * tells of one change and is then gone, so a busy directory costs its writer nothing more, and the
 * kernel's queue stays short until somebody asks. Safe to use from many threads. */
#ifndef FS_SEARCHER_SOURCE_WATCH_H
#define FS_SEARCHER_SOURCE_WATCH_H

#include <stdbool.h>
#include <stdint.h>

/* These are called with the watcher's lock held. */
struct watch_listener {
    void *context;
    void (*changed)(void *context, uint64_t key);
    void (*all_changed)(void *context);
};

struct watcher;

/* Returns NULL if the system gives none. The rest of this header takes that as one that refuses. */
struct watcher *watcher_new(const struct watch_listener *listener);
void watcher_free(struct watcher *watcher);

/* Returns whether the next change to this open directory will be told, under this key. */
bool watcher_add(struct watcher *watcher, int dir, uint64_t key);

/* Tells the listener of all changes that were made before this call. */
void watcher_drain(struct watcher *watcher);

#endif
