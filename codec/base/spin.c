#include "codec/base/spin.h"

#include <sched.h>
#include <stdatomic.h>

#include "codec/base/clock.h"
#include "codec/base/parallel.h"

#define NS_PER_US 1000
/* A thread that yields to a busy one waits out its time slice, where a sleeper would be woken at
 * once. So after a yield this long, nobody spins for so many times as long. */
#define LOST_CORE_NS 1000000
#define ABSTAIN_FACTOR 8

static atomic_ullong abstain_until;

bool spin_again(struct spin *spin)
{
    uint64_t before = now_ns();
    spin->began = spin->began ? spin->began : before;
    if ((before - spin->began) / NS_PER_US > spin->microseconds || before < abstain_until ||
        parallel_workers() < 2 || sched_yield() != 0)
        return false;
    uint64_t after = now_ns();
    if (after - before > LOST_CORE_NS)
        abstain_until = after + ABSTAIN_FACTOR * (after - before);
    return true;
}

void spin_lock(pthread_mutex_t *mutex)
{
    for (struct spin spin = SPIN_BRIEFLY; pthread_mutex_trylock(mutex) != 0;) {
        if (!spin_again(&spin)) {
            pthread_mutex_lock(mutex);
            return;
        }
    }
}
