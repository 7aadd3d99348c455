/* The timer thread commits, checkpoints and starts passes when they are due. Each pass of
 * optimizing gets a thread of its own, since a priority once lowered cannot be raised again. */
#include "fs/bulk/optimize/upkeep.h"

#include <assert.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/bulk/optimize/optimize.h"
#include "fs/store/disk/background.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/times.h"
#include "fs/store/read/side_files.h"
#include "fs/store/write/file.h"

#define IDLE_MS_DEFAULT 10000
#define IDLE_MS_MAX 86400000
#define MS_PER_SECOND 1000
#define NS_PER_MS 1000000
#define NEVER UINT64_MAX

/* The other delays, in tenths of the idle time. */
enum {
    CHECKPOINT_QUIET = 3,   /* after the last write */
    CHECKPOINT_LATEST = 30, /* after the first */
    RECENT_FOR = 40,        /* until a written file is no longer recent */
};

/* A review is a pass that looks at the whole store and trains for misfits. One is due once one
 * part in REVIEW_PARTS of the store, and at least REVIEW_MIN bytes, has changed. Each file of
 * the store weighs FILE_WEIGHT beside its text, and each change CHANGE_WEIGHT, since a removal
 * brings no text. */
#define REVIEW_PARTS 64
#define REVIEW_MIN (32 << 10)
#define FILE_WEIGHT 4096
#define CHANGE_WEIGHT 512
/* The wait for what is missing doubles up to this many times. */
#define STALL_DOUBLINGS 10
/* A store of fewer files and blocks is counted in a moment, so every pass takes it whole. */
#define SMALL_STORE 4096

struct upkeep {
    struct store *store;
    struct store_observer observer;
    struct changes *changes; /* NULL if it does not optimize */
    uint64_t idle_ms;
    pthread_t timer_thread, pass_thread;

    atomic_ullong last_activity;
    atomic_bool unsaved; /* there was activity since the last checkpoint began */
    atomic_bool cancel;
    atomic_ullong unreviewed; /* how much has changed since the last review */

    pthread_mutex_t lock;
    pthread_cond_t wake;
    bool stopping, taken_over;
    enum { PASS_NONE, PASS_RUNNING, PASS_ENDED } pass;
    uint64_t first_unsaved; /* when that activity began */
    uint64_t pass_due;      /* no pass before this, nor before the mount is idle */

    /* For the thread of a pass. */
    uint64_t review_at;  /* what `unreviewed` has to reach */
    bool may_be_partial; /* a whole pass has found the store large, and has left nothing */
    unsigned stalls;     /* passes in a row that found something missing */
};

static _Thread_local bool is_pass_thread;

static uint64_t delay(const struct upkeep *upkeep, unsigned tenths)
{
    return upkeep->idle_ms * tenths / 10;
}

/* Takes the lock only for the first change after a checkpoint. */
static void on_activity(void *context)
{
    struct upkeep *upkeep = context;
    uint64_t now = now_ms();
    upkeep->last_activity = now;
    upkeep->cancel = true;
    if (upkeep->unsaved)
        return;
    pthread_mutex_lock(&upkeep->lock);
    upkeep->cancel = true; /* a pass may have begun just now */
    upkeep->unsaved = true;
    upkeep->first_unsaved = now;
    pthread_cond_broadcast(&upkeep->wake);
    pthread_mutex_unlock(&upkeep->lock);
}

static void on_directory_changed(void *context, const char *path)
{
    struct upkeep *upkeep = context;
    if (!is_pass_thread) {
        changes_note(upkeep->changes, path);
        upkeep->unreviewed += CHANGE_WEIGHT;
    }
}

static void on_all_changed(void *context)
{
    struct upkeep *upkeep = context;
    if (!is_pass_thread)
        upkeep->unreviewed += REVIEW_MIN;
}

/* Only a whole pass can replace such a codebook. */
static bool has_quick_book(struct store *store)
{
    const struct codebook *books[SIDE_FILES_OFFERS_MAX];
    side_files_enter(store);
    size_t count = side_files_offers(store, books);
    bool found = count > 0 && books[count - 1]->traits.origin == ORIGIN_QUICK;
    side_files_leave(store);
    return found;
}

static void log_line(void *store, const char *line)
{
    store_log(store, "upkeep: %s", line);
}

static int run_pass(struct upkeep *upkeep, bool whole, struct optimize_outcome *report)
{
    struct job job = {.context = upkeep->store, .say = log_line, .cancel = &upkeep->cancel};
    struct optimize_options optimizing = OPTIMIZING_DEFAULT;
    time_t recent_for = (time_t)(delay(upkeep, RECENT_FOR) / MS_PER_SECOND);
    optimizing.work_filter = (struct work_filter){upkeep->changes, !whole, true,
                                                  recent_for ? time(NULL) - recent_for : 0};
    uint64_t unreviewed = upkeep->unreviewed;
    optimizing.ignore_misfits = unreviewed < upkeep->review_at;
    struct sink why = {0};
    changes_begin(upkeep->changes, whole);
    int error = optimize(upkeep->store, &optimizing, &job, report, &why);
    changes_end(upkeep->changes, error == 0 && !report->stalled);
    sink_free(&why);
    if (error < 0 && error != -ECANCELED)
        job_problem(&job, NULL, error);
    if (error < 0)
        return error;
    upkeep->stalls = report->stalled ? upkeep->stalls + 1 : 0;
    upkeep->may_be_partial &= !report->stalled;
    if (report->stalled)
        return 0;
    if (whole && !optimizing.ignore_misfits)
        upkeep->unreviewed -= unreviewed;
    else
        upkeep->unreviewed += report->fresh;
    if (whole) {
        uint64_t weight = report->text + report->files * FILE_WEIGHT;
        upkeep->review_at = MAX(weight / REVIEW_PARTS, REVIEW_MIN);
        upkeep->may_be_partial =
            report->files + blocks_in(report->text) >= SMALL_STORE && !report->unfinished;
    }
    return 0;
}

static void *pass(void *context)
{
    struct upkeep *upkeep = context;
    struct optimize_outcome report;
    is_pass_thread = true;
    background_lower_priority();
    bool whole = !upkeep->may_be_partial || upkeep->unreviewed >= upkeep->review_at ||
                 has_quick_book(upkeep->store);
    int error = run_pass(upkeep, whole, &report);
    if (error == 0 && !report.stalled && upkeep->unreviewed >= upkeep->review_at)
        error = run_pass(upkeep, true, &report);

    pthread_mutex_lock(&upkeep->lock);
    if (error == -ECANCELED)
        upkeep->pass_due = 0;
    else if (error == 0 && (report.postponed || report.stalled))
        upkeep->pass_due =
            MIN(upkeep->pass_due,
                now_ms() + (delay(upkeep, RECENT_FOR) << MIN(upkeep->stalls, STALL_DOUBLINGS)));
    upkeep->pass = PASS_ENDED;
    pthread_cond_broadcast(&upkeep->wake);
    pthread_mutex_unlock(&upkeep->lock);
    return NULL;
}

/* The functions from here to run_timer are called with the lock held. */

static void start_pass(struct upkeep *upkeep)
{
    assert(upkeep->pass == PASS_NONE);
    upkeep->pass_due = NEVER;
    upkeep->cancel = false;
    if (pthread_create(&upkeep->pass_thread, NULL, pass, upkeep) == 0)
        upkeep->pass = PASS_RUNNING;
}

static void checkpoint(struct upkeep *upkeep)
{
    upkeep->unsaved = false;
    upkeep->pass_due = 0;
    pthread_mutex_unlock(&upkeep->lock);
    int committed = files_commit_all(upkeep->store), result = store_checkpoint(upkeep->store);
    if (committed < 0 || result < 0) {
        struct job job = {.context = upkeep->store, .say = log_line};
        job_problem(&job, "saving recent writes", committed < 0 ? committed : result);
    }
    pthread_mutex_lock(&upkeep->lock);
}

static uint64_t checkpoint_time(const struct upkeep *upkeep)
{
    if (!upkeep->unsaved)
        return NEVER;
    return MIN(upkeep->last_activity + delay(upkeep, CHECKPOINT_QUIET),
               upkeep->first_unsaved + delay(upkeep, CHECKPOINT_LATEST));
}

static uint64_t pass_time(const struct upkeep *upkeep)
{
    if (!upkeep->changes || upkeep->pass != PASS_NONE || upkeep->taken_over || upkeep->unsaved)
        return NEVER;
    return MAX(upkeep->pass_due, upkeep->last_activity + upkeep->idle_ms);
}

static void sleep_until(struct upkeep *upkeep, uint64_t ms)
{
    struct timespec until = {(time_t)(ms / MS_PER_SECOND), (long)(ms % MS_PER_SECOND) * NS_PER_MS};
    if (ms == NEVER)
        pthread_cond_wait(&upkeep->wake, &upkeep->lock);
    else
        pthread_cond_clockwait(&upkeep->wake, &upkeep->lock, CLOCK_MONOTONIC, &until);
}

static void *run_timer(void *context)
{
    struct upkeep *upkeep = context;
    (void)pthread_setname_np(pthread_self(), "upkeep");
    pthread_mutex_lock(&upkeep->lock);
    while (!upkeep->stopping || upkeep->pass != PASS_NONE) {
        uint64_t now = now_ms();
        if (upkeep->pass == PASS_ENDED) {
            pthread_join(upkeep->pass_thread, NULL);
            upkeep->pass = PASS_NONE;
        } else if (upkeep->stopping) {
            sleep_until(upkeep, NEVER);
        } else if (checkpoint_time(upkeep) <= now) {
            checkpoint(upkeep);
        } else if (pass_time(upkeep) <= now) {
            start_pass(upkeep);
        } else {
            sleep_until(upkeep, MIN(checkpoint_time(upkeep), pass_time(upkeep)));
        }
    }
    pthread_mutex_unlock(&upkeep->lock);
    return NULL;
}

static uint64_t idle_time(void)
{
    const char *text = getenv(UPKEEP_IDLE_VARIABLE);
    char *end = NULL;
    unsigned long ms = text ? strtoul(text, &end, 10) : 0;
    return ms > 0 && ms <= IDLE_MS_MAX && !*end ? ms : IDLE_MS_DEFAULT;
}

static void detach(struct upkeep *upkeep)
{
    store_remove_observer(upkeep->store, &upkeep->observer);
    if (upkeep->changes)
        changes_free(upkeep->changes);
    free(upkeep);
}

int upkeep_start(struct store *store, bool optimize, struct upkeep **out)
{
    struct upkeep *upkeep = malloc(sizeof *upkeep);
    if (!upkeep)
        return -ENOMEM;
    *upkeep = (struct upkeep){.store = store,
                              .observer = {.context = upkeep, .activity = on_activity},
                              .idle_ms = idle_time(),
                              .review_at = REVIEW_MIN,
                              .last_activity = now_ms(),
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .wake = PTHREAD_COND_INITIALIZER};
    int error = optimize ? changes_new(&upkeep->changes) : 0;
    if (upkeep->changes) {
        upkeep->observer.directory_changed = on_directory_changed;
        upkeep->observer.all_changed = on_all_changed;
    }
    store_add_observer(store, &upkeep->observer);
    if (error == 0)
        error = parallel_start_thread(&upkeep->timer_thread, run_timer, upkeep);
    if (error < 0)
        detach(upkeep);
    else
        *out = upkeep;
    return error;
}

void upkeep_stop(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    upkeep->stopping = true;
    upkeep->cancel = true;
    pthread_cond_broadcast(&upkeep->wake);
    pthread_mutex_unlock(&upkeep->lock);
    pthread_join(upkeep->timer_thread, NULL);
    detach(upkeep);
}

int upkeep_take_over(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    int error = upkeep->taken_over ? -EBUSY : 0;
    upkeep->taken_over = true;
    upkeep->cancel = true;
    while (error == 0 && upkeep->pass == PASS_RUNNING)
        pthread_cond_wait(&upkeep->wake, &upkeep->lock);
    pthread_mutex_unlock(&upkeep->lock);
    return error;
}

void upkeep_yield(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    upkeep->taken_over = false;
    pthread_cond_broadcast(&upkeep->wake);
    pthread_mutex_unlock(&upkeep->lock);
}
