#include "codec/base/parallel.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

#include "codec/base/bytes.h"
#include "codec/base/clock.h"
#include "codec/base/spin.h"

/* Callers on different cores would otherwise move the pool to and fro with every loop. */
#define SHUN_NS_MIN 2000000

struct loop {
    parallel_step step;
    void *context;
    size_t count;
    atomic_size_t next_index;
    atomic_int result;
    atomic_uint helpers; /* pool threads inside the loop */
    struct loop *next;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t loop_posted = PTHREAD_COND_INITIALIZER;
static pthread_cond_t helper_left = PTHREAD_COND_INITIALIZER;
static struct loop *loops;
static atomic_uint loops_posted;
static bool helper_spins;
static unsigned helpers_at_work;
static pthread_t pool[PARALLEL_WORKERS_MAX];
static size_t pool_size;
static int shunned_core = -1;
static uint64_t shunned_since;
static _Thread_local bool works_alone;

unsigned parallel_workers(void)
{
    static atomic_uint known;
    if (!known) {
        cpu_set_t allowed;
        int cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : 1;
        known = (unsigned)MIN(MAX(cores, 1), PARALLEL_WORKERS_MAX);
    }
    return known;
}

void parallel_work_alone(bool alone)
{
    works_alone = alone;
}

/* Needs the lock. One loop often follows another, so one helper stays awake for a moment. */
static void await_loop(void)
{
    unsigned seen = loops_posted;
    if (!helper_spins) {
        helper_spins = true;
        pthread_mutex_unlock(&lock);
        for (struct spin spin = SPIN_BRIEFLY; loops_posted == seen && spin_again(&spin);)
            continue;
        spin_lock(&lock);
        helper_spins = false;
    }
    if (loops_posted == seen)
        pthread_cond_wait(&loop_posted, &lock);
}

static void run_from(struct loop *loop, size_t index, unsigned worker)
{
    for (; loop->result == 0 && index < loop->count; index = loop->next_index++) {
        int result = loop->step(loop->context, index, worker), none = 0;
        if (result != 0)
            atomic_compare_exchange_strong(&loop->result, &none, result);
    }
}

static void *help(void *worker)
{
    pthread_mutex_lock(&lock);
    for (;;) {
        struct loop *loop = loops;
        while (loop && (loop->result != 0 || loop->next_index >= loop->count))
            loop = loop->next;
        if (!loop) {
            await_loop();
            continue;
        }
        loop->helpers++;
        helpers_at_work++;
        pthread_mutex_unlock(&lock);
        run_from(loop, loop->next_index++, (unsigned)(uintptr_t)worker);
        spin_lock(&lock);
        helpers_at_work--;
        if (--loop->helpers == 0)
            pthread_cond_broadcast(&helper_left);
    }
    return NULL;
}

int parallel_start_thread(pthread_t *thread, void *(*run)(void *context), void *context)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = -pthread_create(thread, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

/* A thread that cannot be started only costs speed. */
static void start_pool(void)
{
    for (uintptr_t worker = 1; worker < parallel_workers(); worker++) {
        if (parallel_start_thread(&pool[pool_size], help, (void *)worker) == 0)
            pthread_detach(pool[pool_size++]);
    }
}

/* A scheduler that packs threads onto few cores can leave a helper queued behind its caller for
 * longer than a search takes. Preventing that makes a search without a mount up to 1.25 times as
 * fast. Needs the lock. A refusal costs only speed. */
static void keep_pool_off_this_core(void)
{
    cpu_set_t others;
    int core = sched_getcpu();
    if (loops || helpers_at_work > 0 || core < 0 || core == shunned_core ||
        now_ns() - shunned_since < SHUN_NS_MIN || sched_getaffinity(0, sizeof others, &others) < 0)
        return;
    shunned_core = core;
    shunned_since = now_ns();
    CPU_CLR(core, &others);
    for (size_t i = 0; i < pool_size; i++)
        (void)pthread_setaffinity_np(pool[i], sizeof others, &others);
}

int parallel_for(size_t count, parallel_step step, void *context)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct loop loop = {.step = step, .context = context, .count = count, .next_index = 1};
    if (count < 2 || works_alone || parallel_workers() < 2) {
        run_from(&loop, 0, 0);
        return loop.result;
    }
    pthread_once(&once, start_pool);
    spin_lock(&lock);
    keep_pool_off_this_core();
    loop.next = loops;
    loops = &loop;
    loops_posted++;
    size_t wanted = count - 1 - helper_spins;
    pthread_mutex_unlock(&lock);
    for (size_t woken = 0; woken < MIN(wanted, pool_size); woken++)
        pthread_cond_signal(&loop_posted);

    run_from(&loop, 0, 0);

    for (struct spin spin = SPIN_BRIEFLY; loop.helpers > 0 && spin_again(&spin);)
        continue;
    spin_lock(&lock);
    struct loop **link = &loops;
    while (*link != &loop)
        link = &(*link)->next;
    *link = loop.next;
    while (loop.helpers > 0)
        pthread_cond_wait(&helper_left, &lock);
    pthread_mutex_unlock(&lock);
    return loop.result;
}
