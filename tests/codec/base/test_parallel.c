#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "tests/support/unit.h"

#define STEPS_MAX 9
#define CALLERS 4

struct tally {
    pthread_t caller;
    bool nests;
    atomic_uint runs[STEPS_MAX];
};

static int run_loop(size_t count, bool nests);

static int count_step(void *context, size_t index, unsigned worker)
{
    struct tally *tally = context;
    tally->runs[index]++;
    if (worker >= parallel_workers() ||
        (index == 0 && !pthread_equal(tally->caller, pthread_self())))
        return -EINVAL;
    return tally->nests ? run_loop(index, false) : 0;
}

static int run_loop(size_t count, bool nests)
{
    struct tally tally = {.caller = pthread_self(), .nests = nests};
    int result = parallel_for(count, count_step, &tally);
    for (size_t i = 0; i < STEPS_MAX; i++)
        result = tally.runs[i] == (i < count) ? result : -EINVAL;
    return result;
}

/* The pauses let the pool fall asleep now and then. */
static void *run_loops(void *result)
{
    for (size_t i = 0; i < 500 && *(int *)result == 0; i++) {
        *(int *)result = run_loop(i % (STEPS_MAX + 1), i % 3 == 0);
        if (i % 50 == 0)
            usleep(2000);
    }
    return NULL;
}

TEST(each_step_runs_once_and_the_first_on_the_caller_also_in_nested_and_rival_loops)
{
    pthread_t callers[CALLERS];
    int results[CALLERS] = {0};
    for (size_t i = 0; i < CALLERS; i++)
        require(pthread_create(&callers[i], NULL, run_loops, &results[i]) == 0);
    for (size_t i = 0; i < CALLERS; i++) {
        require(pthread_join(callers[i], NULL) == 0);
        assert_ok(results[i]);
    }
}

static int await_second_step(void *ran, size_t index, unsigned worker)
{
    (void)worker;
    for (int tries = 0; index == 0 && !*(atomic_bool *)ran && tries < 30000; tries++)
        usleep(1000);
    return atomic_exchange((atomic_bool *)ran, true) || index > 0 ? 0 : -ETIMEDOUT;
}

TEST(a_helper_joins_whether_it_was_spinning_or_asleep)
{
    for (unsigned pause = 0; pause < 2000 && parallel_workers() > 1; pause += 100) {
        atomic_bool ran = false;
        usleep(pause);
        assert_ok(parallel_for(2, await_second_step, &ran));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            each_step_runs_once_and_the_first_on_the_caller_also_in_nested_and_rival_loops),
        cmocka_unit_test(a_helper_joins_whether_it_was_spinning_or_asleep),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
