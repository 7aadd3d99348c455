#include "fs/mount/kernel/offload.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

/* How many workers may be tied up. A thread of its own costs a request some 50 microseconds. */
#define WORKERS_LENT_MAX 3
#define GROUPS_USUAL 32

static atomic_uint workers_lent;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t thread_ended = PTHREAD_COND_INITIALIZER;
static unsigned threads;

static void count_threads(int change)
{
    pthread_mutex_lock(&lock);
    threads += (unsigned)change;
    pthread_cond_broadcast(&thread_ended);
    pthread_mutex_unlock(&lock);
}

static void *answer_apart(void *copy)
{
    const struct offload_request *request = copy;
    request->answer(request);
    free(copy);
    count_threads(-1);
    return NULL;
}

static bool start_thread(const struct offload_request *request)
{
    struct offload_request *copy = malloc(sizeof *copy);
    if (!copy)
        return false;
    *copy = *request;
    count_threads(1);
    pthread_t thread;
    if (pthread_create(&thread, NULL, answer_apart, copy) != 0) {
        count_threads(-1);
        free(copy);
        return false;
    }
    pthread_detach(thread);
    return true;
}

void offload_answer(const struct offload_request *request)
{
    if (++workers_lent > WORKERS_LENT_MAX) {
        workers_lent--;
        if (start_thread(request))
            return;
        workers_lent++;
    }
    request->answer(request);
    workers_lent--;
}

void offload_wait_all(void)
{
    pthread_mutex_lock(&lock);
    while (threads > 0)
        pthread_cond_wait(&thread_ended, &lock);
    pthread_mutex_unlock(&lock);
}

void caller_of_request(fuse_req_t req, struct caller *caller)
{
    const struct fuse_ctx *sender = fuse_req_ctx(req);
    *caller = (struct caller){.uid = sender->uid, .gid = sender->gid};
    for (int room = GROUPS_USUAL; caller->uid != 0; room = caller->group_count) {
        free(caller->groups);
        caller->groups = calloc((size_t)room, sizeof *caller->groups);
        caller->group_count =
            caller->groups ? fuse_req_getgroups(req, room, caller->groups) : -ENOMEM;
        if (caller->group_count <= room)
            break;
    }
}
