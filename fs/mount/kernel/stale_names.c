#include "fs/mount/kernel/stale_names.h"

#include <pthread.h>
#include <unistd.h>

#include "codec/base/clock.h"
#include "fs/mount/kernel/signals.h"

/* A request that waits might itself hold the directory's lock, so it gives up in the end. */
#define WAIT_MS_MAX 250
#define WAIT_STEP_US 50

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct stale_name *_Atomic announced;

/* The notifications fail only if the kernel has nothing to forget. */
void stale_names_announce(struct mount *mount, struct stale_name *names, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        pthread_mutex_lock(&lock);
        names[i].next = announced;
        announced = &names[i];
        pthread_mutex_unlock(&lock);
        fuse_lowlevel_notify_inval_inode(mount->session, names[i].directory, -1, 0);
    }
}

static void withdraw(const struct stale_name *name)
{
    pthread_mutex_lock(&lock);
    if (announced == name)
        announced = name->next;
    for (struct stale_name *other = announced; other; other = other->next) {
        if (other->next == name)
            other->next = name->next;
    }
    pthread_mutex_unlock(&lock);
}

void stale_names_forget(struct mount *mount, struct stale_name *names, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        /* Whoever holds the directory's lock may be waiting for an answer. */
        if (signals_defer()) {
            fuse_lowlevel_notify_inval_entry(mount->session, names[i].directory, names[i].name,
                                             strlen(names[i].name));
            signals_resume();
        }
        withdraw(&names[i]);
    }
}

static bool has_stale_name(fuse_ino_t directory)
{
    pthread_mutex_lock(&lock);
    const struct stale_name *name = announced;
    while (name && name->directory != directory)
        name = name->next;
    pthread_mutex_unlock(&lock);
    return name != NULL;
}

void stale_names_await(fuse_ino_t directory)
{
    if (!announced)
        return;
    for (uint64_t end = now_ms() + WAIT_MS_MAX; has_stale_name(directory) && now_ms() < end;)
        usleep(WAIT_STEP_US);
}
