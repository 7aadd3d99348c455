#include "fs/searcher/warm_up.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/background.h"
#include "fs/store/disk/times.h"
#include "fs/store/read/side_files.h"
#include "search/matcher.h"

/* After a round, it rests this many times as long as that took, and at least this long. */
#define REST_RATIO 20
#define REST_MS 2000

struct warm_up {
    struct store *store;
    struct cache *cache;
    size_t allowance;
    atomic_bool cancel;

    pthread_mutex_t lock;
    pthread_t thread;
    bool started, running, summarize;
    uint64_t changes; /* as the last round began */
    uint64_t resting_until;
    struct summary *summary; /* replaced only by the thread */
};

int warm_up_new(struct store *store, struct cache *cache, size_t allowance, struct warm_up **out)
{
    *out = calloc(1, sizeof **out);
    if (!*out)
        return -ENOMEM;
    (*out)->store = store;
    (*out)->cache = cache;
    (*out)->allowance = allowance;
    pthread_mutex_init(&(*out)->lock, NULL);
    return 0;
}

void warm_up_free(struct warm_up *warm_up)
{
    if (!warm_up)
        return;
    warm_up->cancel = true;
    if (warm_up->started)
        pthread_join(warm_up->thread, NULL);
    summary_release(warm_up->summary);
    pthread_mutex_destroy(&warm_up->lock);
    free(warm_up);
}

static size_t size_of(const struct summary *summary)
{
    size_t size = summary ? summary->record_count * sizeof *summary->records : 0;
    for (size_t i = 0; summary && i < summary->segment_count; i++)
        size += summary->segments[i].file_size;
    return size;
}

/* Returns the size of all their indexes. The codebooks of most text come first. */
static size_t index_codebooks(struct warm_up *warm_up)
{
    const struct codebook *books[SIDE_FILES_OFFERS_MAX];
    side_files_enter(warm_up->store);
    size_t count = side_files_offers(warm_up->store, books), spent = 0;
    bool indexed[SIDE_FILES_OFFERS_MAX];
    for (size_t i = 0; i < count; i++) {
        size_t size = matcher_index(books[i], 0);
        indexed[i] = size > 0;
        spent += size;
    }
    for (size_t i = 0; i < count && spent < warm_up->allowance && !warm_up->cancel; i++)
        spent += indexed[i] ? 0 : matcher_index(books[i], warm_up->allowance - spent);
    side_files_leave(warm_up->store);
    return spent;
}

/* A failure leaves the old summary, which rules out less but never wrongly. */
static void *run_round(void *context)
{
    struct warm_up *warm_up = context;
    struct summary *fresh = NULL, *old = NULL;
    uint64_t begun = now_ms();
    background_lower_priority();
    size_t indexes = index_codebooks(warm_up);
    if (warm_up->summarize)
        summary_make_in_memory(warm_up->store, warm_up->summary, warm_up->allowance,
                               &warm_up->cancel, &fresh);
    cache_set_aside(warm_up->cache, indexes + size_of(fresh ? fresh : warm_up->summary));

    uint64_t ended = now_ms();
    pthread_mutex_lock(&warm_up->lock);
    if (fresh) {
        old = warm_up->summary;
        warm_up->summary = fresh;
    }
    warm_up->resting_until = ended + MAX(REST_RATIO * (ended - begun), REST_MS);
    warm_up->running = false;
    pthread_mutex_unlock(&warm_up->lock);
    summary_release(old);
    return NULL;
}

void warm_up_nudge(struct warm_up *warm_up, uint64_t changes, bool summarize)
{
    pthread_mutex_lock(&warm_up->lock);
    if (!warm_up->started ||
        (!warm_up->running && changes != warm_up->changes && now_ms() >= warm_up->resting_until)) {
        if (warm_up->started)
            pthread_join(warm_up->thread, NULL);
        warm_up->changes = changes;
        warm_up->summarize = summarize;
        warm_up->started = warm_up->running =
            parallel_start_thread(&warm_up->thread, run_round, warm_up) == 0;
    }
    pthread_mutex_unlock(&warm_up->lock);
}

struct summary *warm_up_summary(struct warm_up *warm_up)
{
    pthread_mutex_lock(&warm_up->lock);
    struct summary *summary = warm_up->summary;
    if (summary)
        summary->references++;
    pthread_mutex_unlock(&warm_up->lock);
    return summary;
}
