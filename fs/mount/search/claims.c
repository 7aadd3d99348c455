#include "fs/mount/search/claims.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <search.h>
#include <stdlib.h>

#include "codec/base/clock.h"
#include "codec/base/locks.h"
#include "fs/mount/kernel/process.h"

/* How many threads may be between reading a link and opening its file, and for how long. */
#define FOLLOWERS_MAX 256
#define FOLLOW_MS_MAX 10000
/* The second walk doubles the cost of an open. A process that has claimed this many names, as
 * `grep` and `tar -h` do, is taken to open the next through its link too. */
#define CLAIMS_PROVEN 16

struct claim {
    struct search_node *query;
    const char *name, *path;
    enum claim_kind kind;
};

struct claimant {
    struct claimant *next;
    struct process process;
    void *claims; /* for tsearch */
    size_t count;
};

enum follow_step {
    FOLLOW_READ,       /* the link was read */
    FOLLOW_REFUSED,    /* and the kernel was made to walk again */
    FOLLOW_READ_AGAIN, /* and read the link again */
};

/* A thread, and the last result whose link it read. */
struct follower {
    pid_t thread; /* 0 for none */
    enum follow_step step;
    struct search_node *result;
    uint64_t at_ms;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct claimant *claimants;
static struct follower followers[FOLLOWERS_MAX];
static atomic_ullong followed_until_ms;

static int compare_claims(const void *first, const void *second)
{
    const struct claim *a = first, *b = second;
    if (a->query != b->query)
        return (uintptr_t)a->query < (uintptr_t)b->query ? -1 : 1;
    return strcmp(a->name, b->name);
}

static struct claim *claim_of(const struct claimant *claimant, struct search_node *query,
                              const char *name)
{
    struct claim **found =
        claimant ? tfind(&(struct claim){query, .name = name}, &claimant->claims, compare_claims)
                 : NULL;
    return found ? *found : NULL;
}

static void remove_claim(struct mount *mount, struct claimant *claimant, struct claim *claim)
{
    if (!claim)
        return;
    tdelete(claim, &claimant->claims, compare_claims);
    claimant->count--;
    search_node_release(mount, claim->query, 1);
    free(claim);
}

static void remove_claimants(struct mount *mount, bool living_too)
{
    for (struct claimant **link = &claimants, *claimant; (claimant = *link);) {
        if (!living_too && process_is_alive(claimant->process)) {
            link = &claimant->next;
            continue;
        }
        while (claimant->claims)
            remove_claim(mount, claimant, *(struct claim **)claimant->claims);
        *link = claimant->next;
        free(claimant);
    }
}

static struct claimant *claimant_of(struct process process)
{
    struct claimant *claimant = claimants;
    while (claimant &&
           (claimant->process.pid != process.pid || claimant->process.started != process.started))
        claimant = claimant->next;
    return claimant;
}

static struct claimant *add_claimant(struct mount *mount, struct process process)
{
    remove_claimants(mount, false);
    struct claimant *claimant = malloc(sizeof *claimant);
    if (claimant) {
        *claimant = (struct claimant){.next = claimants, .process = process};
        claimants = claimant;
    }
    return claimant;
}

/* Without the memory, the name is only reachable while it matches. */
static void put_claim(struct mount *mount, struct process process, struct claim like)
{
    assert(mutex_is_locked(&lock));
    struct claimant *claimant = claimant_of(process);
    if (!claimant && !(claimant = add_claimant(mount, process)))
        return;
    size_t name_size = strlen(like.name) + 1, path_size = strlen(like.path) + 1;
    struct claim *claim = malloc(sizeof *claim + name_size + path_size);
    if (!claim)
        return;
    *claim = like;
    claim->name = memcpy(claim + 1, like.name, name_size);
    claim->path = memcpy((char *)(claim + 1) + name_size, like.path, path_size);
    remove_claim(mount, claimant, claim_of(claimant, like.query, like.name));
    if (tsearch(claim, &claimant->claims, compare_claims)) {
        search_node_hold(like.query);
        claimant->count++;
    } else {
        free(claim);
    }
}

void claim_add(fuse_req_t req, struct search_node *query, const char *name, const char *path,
               enum claim_kind kind)
{
    struct process process;
    if (!process_of_thread(fuse_req_ctx(req)->pid, &process))
        return;
    pthread_mutex_lock(&lock);
    put_claim(mount_of(req), process, (struct claim){query, name, path, kind});
    pthread_mutex_unlock(&lock);
}

void claim_drop(fuse_req_t req, struct search_node *query, const char *name)
{
    struct process process;
    if (!process_of_thread(fuse_req_ctx(req)->pid, &process))
        return;
    pthread_mutex_lock(&lock);
    struct claimant *claimant = claimant_of(process);
    remove_claim(mount_of(req), claimant, claim_of(claimant, query, name));
    pthread_mutex_unlock(&lock);
}

/* Finding a thread's process is slow, and most names are nobody's. */
static bool is_anyones(struct search_node *query, const char *name, enum claim_kind kind)
{
    bool found = false;
    pthread_mutex_lock(&lock);
    for (const struct claimant *claimant = claimants; claimant && !found;
         claimant = claimant->next) {
        const struct claim *claim = claim_of(claimant, query, name);
        found = claim && claim->kind == kind;
    }
    pthread_mutex_unlock(&lock);
    return found;
}

char *claim_find(fuse_req_t req, struct search_node *query, const char *name, enum claim_kind kind)
{
    struct process process;
    if (!is_anyones(query, name, kind) || !process_of_thread(fuse_req_ctx(req)->pid, &process))
        return NULL;
    pthread_mutex_lock(&lock);
    const struct claim *claim = claim_of(claimant_of(process), query, name);
    char *path = claim && claim->kind == kind ? strdup(claim->path) : NULL;
    pthread_mutex_unlock(&lock);
    return path;
}

static struct follower *follower_of(pid_t thread, uint64_t now)
{
    assert(mutex_is_locked(&lock));
    for (size_t i = 0; i < FOLLOWERS_MAX && thread != 0; i++) {
        if (followers[i].thread == thread && now < followers[i].at_ms + FOLLOW_MS_MAX)
            return &followers[i];
    }
    return NULL;
}

/* A thread whose open was refused must be remembered, or it could be refused again, for good. */
static struct follower *oldest_follower(uint64_t now)
{
    assert(mutex_is_locked(&lock));
    struct follower *oldest = NULL;
    for (size_t i = 0; i < FOLLOWERS_MAX; i++) {
        struct follower *each = &followers[i];
        bool spare = each->step == FOLLOW_READ || now >= each->at_ms + FOLLOW_MS_MAX;
        if (spare && (!oldest || each->at_ms < oldest->at_ms))
            oldest = each;
    }
    return oldest;
}

void claims_note_link(fuse_req_t req, struct search_node *result, bool stale)
{
    struct mount *mount = mount_of(req);
    pid_t thread = fuse_req_ctx(req)->pid;
    uint64_t now = now_ms();
    if (thread == 0 || !mount->store->writable)
        return;
    pthread_mutex_lock(&lock);
    struct follower *follower = follower_of(thread, now);
    bool again = follower && follower->step != FOLLOW_READ && follower->result == result;
    if (follower || (follower = oldest_follower(now))) {
        search_node_hold(result);
        search_node_release(mount, follower->result, 1);
        *follower = (struct follower){thread,
                                      stale   ? FOLLOW_REFUSED
                                      : again ? FOLLOW_READ_AGAIN
                                              : FOLLOW_READ,
                                      result, now};
        followed_until_ms = now + FOLLOW_MS_MAX;
    }
    pthread_mutex_unlock(&lock);
}

void claims_note_stale(fuse_req_t req)
{
    pthread_mutex_lock(&lock);
    struct follower *follower = follower_of(fuse_req_ctx(req)->pid, now_ms());
    if (follower)
        follower->step = FOLLOW_REFUSED;
    pthread_mutex_unlock(&lock);
}

/* Gives the thread's record, with its reference to the result, and forgets it. */
static struct follower take_follower(pid_t thread, uint64_t now)
{
    struct follower taken = {0};
    pthread_mutex_lock(&lock);
    struct follower *follower = follower_of(thread, now);
    if (follower) {
        taken = *follower;
        *follower = (struct follower){0};
    }
    pthread_mutex_unlock(&lock);
    return taken;
}

static bool leads_to(struct store *store, const struct search_node *result, const struct node *file)
{
    struct node *target;
    if (node_resolve_below(store, result->directory, result->file, &target) != 0)
        return false;
    node_release(store, target, 1);
    return target == file;
}

/* Returns -ESTALE if it has noted that the open is refused. */
static int claim_or_refuse(struct mount *mount, struct follower follower, struct process process)
{
    assert(mutex_is_locked(&lock));
    struct search_node *result = follower.result;
    struct claim like = {result->parent, search_node_name(result), result->file, CLAIM_OPENED};
    const struct claimant *claimant = claimant_of(process);
    if (claim_of(claimant, like.query, like.name))
        return 0;
    if (follower.step == FOLLOW_READ_AGAIN || (claimant && claimant->count >= CLAIMS_PROVEN)) {
        put_claim(mount, process, like);
        return 0;
    }
    uint64_t now = now_ms();
    struct follower *record = oldest_follower(now);
    if (!record)
        return 0;
    search_node_release(mount, record->result, 1);
    *record = (struct follower){follower.thread, FOLLOW_REFUSED, search_node_hold(result), now};
    followed_until_ms = now + FOLLOW_MS_MAX;
    return -ESTALE;
}

int claims_note_open(fuse_req_t req, struct node *file)
{
    struct mount *mount = mount_of(req);
    pid_t thread = fuse_req_ctx(req)->pid;
    uint64_t now = now_ms();
    if (thread == 0 || now >= followed_until_ms)
        return 0;
    struct follower follower = take_follower(thread, now);
    struct process process;
    int error = 0;
    if (follower.result && follower.step != FOLLOW_REFUSED &&
        leads_to(mount->store, follower.result, file) && process_of_thread(thread, &process)) {
        pthread_mutex_lock(&lock);
        error = claim_or_refuse(mount, follower, process);
        pthread_mutex_unlock(&lock);
    }
    search_node_release(mount, follower.result, 1);
    return error;
}

void claims_clear(struct mount *mount)
{
    remove_claimants(mount, true);
}
