#include "fs/mount/kernel/signals.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>

/* `state` is one word, since a handler can take no lock: this bit, and a count of deferrals. */
#define END_ASKED 1u
#define DEFERRAL 2u

static atomic_uint state;
static atomic_int last_signal;
static struct fuse_session *_Atomic served;
static pthread_t loop_thread;

static void on_signal(int number)
{
    struct fuse_session *session = served;

    last_signal = number;
    if (atomic_fetch_or(&state, END_ASKED) < DEFERRAL && session)
        fuse_session_exit(session);
}

/* A signal that is ignored, as under nohup, stays so. */
static int catch_signal(int number)
{
    struct sigaction before, action = {.sa_handler = on_signal};

    if (sigaction(number, NULL, &before) != 0)
        return -errno;
    return before.sa_handler == SIG_IGN || sigaction(number, &action, NULL) == 0 ? 0 : -errno;
}

int signals_catch(struct fuse_session *session)
{
    static const int endings[] = {SIGTERM, SIGINT, SIGHUP};
    int error = signal(SIGPIPE, SIG_IGN) == SIG_ERR ? -errno : 0;

    served = session;
    loop_thread = pthread_self();
    for (size_t i = 0; i < COUNT_OF(endings) && !error; i++)
        error = catch_signal(endings[i]);
    return error;
}

void signals_forget_session(void)
{
    served = NULL;
}

bool signals_defer(void)
{
    for (unsigned seen = state; !(seen & END_ASKED);)
        if (atomic_compare_exchange_weak(&state, &seen, seen + DEFERRAL))
            return true;
    return false;
}

/* The loop sleeps until a signal interrupts it, so the signal is sent again. */
void signals_resume(void)
{
    assert(state >= DEFERRAL);
    if (atomic_fetch_sub(&state, DEFERRAL) == (DEFERRAL | END_ASKED))
        pthread_kill(loop_thread, last_signal);
}
