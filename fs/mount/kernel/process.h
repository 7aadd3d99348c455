/* What /proc says of the thread that sent a request. The kernel gives a thread's id as 0 if the
 * daemon's PID namespace does not contain it, and nothing is known then. */
#ifndef FS_MOUNT_KERNEL_PROCESS_H
#define FS_MOUNT_KERNEL_PROCESS_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Ids are used again, so a process is its id and the time at which it started. */
struct process {
    pid_t pid;
    uint64_t started;
};

/* Returns whether the thread's process could be found out. */
bool process_of_thread(pid_t thread, struct process *out);

bool process_is_alive(struct process process);

/* Whether a signal is pending that will end the thread, or a Ctrl-C from its terminal. */
bool thread_is_giving_up(pid_t thread);

#endif
