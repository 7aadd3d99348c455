#include "fs/store/search/primer.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/parallel.h"
#include "fs/store/background.h"
#include "fs/store/shelf.h"
#include "fs/store/summary.h"
#include "fs/store/times.h"
#include "search/matcher.h"

/* After a round, it rests this many times as long as that took, and at least this long. */
#define REST_RATIO 20
#define REST_MS 2000

struct primer {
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

int primer_new(struct store *store, struct cache *cache, size_t allowance, struct primer **out)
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

void primer_free(struct primer *primer)
{
    if (!primer)
        return;
    primer->cancel = true;
    if (primer->started)
        pthread_join(primer->thread, NULL);
    summary_release(primer->summary);
    pthread_mutex_destroy(&primer->lock);
    free(primer);
}

static size_t size_of(const struct summary *summary)
{
    size_t size = summary ? summary->record_count * sizeof *summary->records : 0;
    for (size_t i = 0; summary && i < summary->segment_count; i++)
        size += summary->segments[i].file_size;
    return size;
}

/* Returns the size of all their indexes. The codebooks of most text come first. */
static size_t index_codebooks(struct primer *primer)
{
    const struct codebook *books[SHELF_OFFERS_MAX];
    shelf_enter(primer->store);
    size_t count = shelf_offers(primer->store, books), spent = 0;
    bool indexed[SHELF_OFFERS_MAX];
    for (size_t i = 0; i < count; i++) {
        size_t size = matcher_index(books[i], 0);
        indexed[i] = size > 0;
        spent += size;
    }
    for (size_t i = 0; i < count && spent < primer->allowance && !primer->cancel; i++)
        spent += indexed[i] ? 0 : matcher_index(books[i], primer->allowance - spent);
    shelf_leave(primer->store);
    return spent;
}

/* A failure leaves the old summary, which rules out less but never wrongly. */
static void *prime(void *context)
{
    struct primer *primer = context;
    struct summary *fresh = NULL, *old = NULL;
    uint64_t begun = now_ms();
    background_lower_priority();
    size_t indexes = index_codebooks(primer);
    if (primer->summarize)
        summary_make_in_memory(primer->store, primer->summary, primer->allowance, &primer->cancel,
                               &fresh);
    cache_set_aside(primer->cache, indexes + size_of(fresh ? fresh : primer->summary));

    uint64_t ended = now_ms();
    pthread_mutex_lock(&primer->lock);
    if (fresh) {
        old = primer->summary;
        primer->summary = fresh;
    }
    primer->resting_until = ended + MAX(REST_RATIO * (ended - begun), REST_MS);
    primer->running = false;
    pthread_mutex_unlock(&primer->lock);
    summary_release(old);
    return NULL;
}

void primer_nudge(struct primer *primer, uint64_t changes, bool summarize)
{
    pthread_mutex_lock(&primer->lock);
    if (!primer->started ||
        (!primer->running && changes != primer->changes && now_ms() >= primer->resting_until)) {
        if (primer->started)
            pthread_join(primer->thread, NULL);
        primer->changes = changes;
        primer->summarize = summarize;
        primer->started = primer->running =
            parallel_start_thread(&primer->thread, prime, primer) == 0;
    }
    pthread_mutex_unlock(&primer->lock);
}

struct summary *primer_summary(struct primer *primer)
{
    pthread_mutex_lock(&primer->lock);
    struct summary *summary = primer->summary;
    if (summary)
        summary->references++;
    pthread_mutex_unlock(&primer->lock);
    return summary;
}
