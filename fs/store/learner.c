#include "fs/store/learner.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "codec/train.h"
#include "fs/store/shelf.h"

/* A larger sample gives a better codebook, but stalls one write for longer. */
#define SAMPLE_SIZE ((size_t)1 << 20)
/* Each codebook costs every search a plan, so quick ones must not pile up. */
#define QUICK_BOOKS_MAX 4

struct learner {
    pthread_mutex_t lock;
    struct sink text, ends;
};

int learner_open(struct store *store)
{
    store->learner = calloc(1, sizeof *store->learner);
    return store->learner ? -pthread_mutex_init(&store->learner->lock, NULL) : -ENOMEM;
}

void learner_forget(struct store *store)
{
    pthread_mutex_lock(&store->learner->lock);
    sink_free(&store->learner->text);
    sink_free(&store->learner->ends);
    pthread_mutex_unlock(&store->learner->lock);
}

void learner_close(struct store *store)
{
    if (!store->learner)
        return;
    learner_forget(store);
    pthread_mutex_destroy(&store->learner->lock);
    free(store->learner);
}

static bool has_room(struct store *store)
{
    const struct codebook *books[SHELF_OFFERS_MAX];
    size_t quick = 0;
    shelf_enter(store);
    size_t count = shelf_offers(store, books);
    for (size_t i = 0; i < count; i++)
        quick += books[i]->traits.origin == ORIGIN_QUICK;
    shelf_leave(store);
    return quick < QUICK_BOOKS_MAX && count < SHELF_OFFERS_MAX;
}

static void learn(struct store *store, const struct sink *text, const struct sink *ends)
{
    struct training training = {.origin = ORIGIN_QUICK, .population = text->size};
    struct sample sample = {sink_bytes(text), (const uint32_t *)ends->data,
                            ends->size / sizeof(uint32_t)};
    struct sink stored = {0}, why = {0};
    uint64_t id;
    if (has_room(store) && train(&training, &sample, &stored, &why) == 0)
        shelf_add(store, sink_bytes(&stored), &id);
    sink_free(&stored);
    sink_free(&why);
}

void learner_show(struct store *store, struct bytes text)
{
    struct learner *learner = store->learner;
    struct sink sample = {0}, ends = {0};
    pthread_mutex_lock(&learner->lock);
    sink_put(&learner->text, text.data, text.size);
    uint32_t end = (uint32_t)learner->text.size;
    sink_put(&learner->ends, &end, sizeof end);
    if (end >= SAMPLE_SIZE || learner->text.failed || learner->ends.failed) {
        sample = learner->text;
        ends = learner->ends;
        learner->text = learner->ends = (struct sink){0};
    }
    pthread_mutex_unlock(&learner->lock);
    if (sample.size > 0 && !sample.failed && !ends.failed)
        learn(store, &sample, &ends);
    sink_free(&sample);
    sink_free(&ends);
}
