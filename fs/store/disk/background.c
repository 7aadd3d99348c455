#include "fs/store/disk/background.h"

#include <sched.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "codec/base/parallel.h"

/* Such a thread holds locks at times, so it takes the low end of the ordinary classes rather than
 * the idle ones, in which a busy machine could starve it, and whoever waits for it. */
#define NICENESS 10
#define IOPRIO_THREAD 1
#define IOPRIO_LOWEST_BEST_EFFORT (2 << 13 | 7)

/* Failing to lower a priority is no reason not to work. */
void background_lower_priority(void)
{
    (void)sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
    (void)setpriority(PRIO_PROCESS, (id_t)gettid(), NICENESS);
    (void)syscall(SYS_ioprio_set, IOPRIO_THREAD, 0, IOPRIO_LOWEST_BEST_EFFORT);
    parallel_work_alone(true);
}
