#include "fs/mount/kernel/interrupt.h"

#include <unistd.h>

#include "fs/mount/kernel/process.h"

/* How late a later signal is noticed, and at most how long the poller delays the reply. */
#define POLL_US 5000

bool request_is_given_up(fuse_req_t req)
{
    return fuse_req_interrupted(req) && thread_is_giving_up(fuse_req_ctx(req)->pid);
}

static bool cancel_if_giving_up(const struct interrupt_watch *watch)
{
    bool giving_up = thread_is_giving_up(watch->sender);
    if (giving_up)
        *watch->cancel = true;
    return giving_up;
}

static void *poll_sender(void *context)
{
    const struct interrupt_watch *watch = context;
    while (!watch->ended && !cancel_if_giving_up(watch))
        usleep(POLL_US);
    return NULL;
}

/* The kernel tells only of a request's first signal, so later ones must be looked for. */
static void on_interrupt(fuse_req_t req, void *context)
{
    (void)req;
    struct interrupt_watch *watch = context;
    if (!watch->polling && !cancel_if_giving_up(watch))
        watch->polling = pthread_create(&watch->poller, NULL, poll_sender, watch) == 0;
}

void interrupt_watch_begin(struct interrupt_watch *watch, fuse_req_t req, atomic_bool *cancel)
{
    *watch = (struct interrupt_watch){req, fuse_req_ctx(req)->pid, .cancel = cancel};
    fuse_req_interrupt_func(req, on_interrupt, watch);
}

void interrupt_watch_end(struct interrupt_watch *watch)
{
    /* This also waits for a call of on_interrupt that is under way. */
    fuse_req_interrupt_func(watch->req, NULL, NULL);
    watch->ended = true;
    if (watch->polling)
        pthread_join(watch->poller, NULL);
}
