#include "fs/mount/kernel/process.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SIGNAL_BIT(number) (UINT64_C(1) << ((number)-1))

/* Without a handler, these are ignored or only stop the process. */
#define HARMLESS_SIGNALS                                                                           \
    (SIGNAL_BIT(SIGCHLD) | SIGNAL_BIT(SIGCONT) | SIGNAL_BIT(SIGURG) | SIGNAL_BIT(SIGWINCH) |       \
     SIGNAL_BIT(SIGSTOP) | SIGNAL_BIT(SIGTSTP) | SIGNAL_BIT(SIGTTIN) | SIGNAL_BIT(SIGTTOU))

/* The fields of /proc/PID/stat, numbered as in proc(5). */
enum { STAT_NAME = 2, STAT_GROUP = 5, STAT_FOREGROUND_GROUP = 8, STAT_STARTED = 22 };

/* Replaces `text` with the whole file and a NUL. Returns whether it had any. */
static bool read_proc_file(pid_t pid, const char *name, char **text)
{
    char path[64];
    size_t capacity = 0;
    snprintf(path, sizeof path, "/proc/%d/%s", (int)pid, name);
    *text = NULL;
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    bool read = getdelim(text, &capacity, '\0', file) > 0;
    return fclose(file) == 0 && read;
}

/* The number after a key of /proc/PID/status, which is given with the newline before it. */
static uint64_t status_field(const char *text, const char *key, int base)
{
    const char *line = strstr(text, key);
    return line ? strtoull(line + strlen(key), NULL, base) : 0;
}

/* The name in the second field may hold anything, but ends at the last parenthesis. */
static int64_t stat_field(const char *text, int number)
{
    const char *at = strrchr(text, ')');
    for (int field = STAT_NAME; at && field < number; field++)
        at = strchr(at + 1, ' ');
    return at ? strtoll(at, NULL, 10) : -1;
}

static bool find_start(pid_t pid, uint64_t *started)
{
    char *text;
    bool found = read_proc_file(pid, "stat", &text);
    *started = found ? (uint64_t)stat_field(text, STAT_STARTED) : 0;
    free(text);
    return found;
}

bool process_of_thread(pid_t thread, struct process *out)
{
    char *text;
    bool found = read_proc_file(thread, "status", &text);
    out->pid = found ? (pid_t)status_field(text, "\nTgid:", 10) : 0;
    free(text);
    return found && find_start(out->pid, &out->started);
}

bool process_is_alive(struct process process)
{
    uint64_t started;
    return find_start(process.pid, &started) && started == process.started;
}

static bool is_in_foreground(pid_t thread)
{
    char *text;
    bool foreground = read_proc_file(thread, "stat", &text) &&
                      stat_field(text, STAT_FOREGROUND_GROUP) > 0 &&
                      stat_field(text, STAT_FOREGROUND_GROUP) == stat_field(text, STAT_GROUP);
    free(text);
    return foreground;
}

bool thread_is_giving_up(pid_t thread)
{
    char *text;
    uint64_t pending = 0, caught = 0;
    if (read_proc_file(thread, "status", &text)) {
        pending = status_field(text, "\nSigPnd:", 16) | status_field(text, "\nShdPnd:", 16);
        pending &= ~(status_field(text, "\nSigBlk:", 16) | status_field(text, "\nSigIgn:", 16));
        caught = status_field(text, "\nSigCgt:", 16);
    }
    free(text);
    return (pending & ~caught & ~HARMLESS_SIGNALS) ||
           ((pending & SIGNAL_BIT(SIGINT)) && is_in_foreground(thread));
}
