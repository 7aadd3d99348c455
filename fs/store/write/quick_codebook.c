#include "fs/store/write/quick_codebook.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "codec/train.h"
#include "fs/store/read/side_files.h"

/* A larger sample gives a better codebook, but stalls one write for longer. */
#define SAMPLE_SIZE ((size_t)1 << 20)
/* Each codebook costs every search a plan, so quick ones must not pile up. */
#define QUICK_BOOKS_MAX 4

struct quick_codebook {
    pthread_mutex_t lock;
    struct sink text; /* the sample so far */
    struct sink ends; /* a list of where each block ends in it */
};

int quick_codebook_open(struct store *store)
{
    store->quick_codebook = calloc(1, sizeof *store->quick_codebook);
    return store->quick_codebook ? -pthread_mutex_init(&store->quick_codebook->lock, NULL)
                                 : -ENOMEM;
}

void quick_codebook_forget(struct store *store)
{
    pthread_mutex_lock(&store->quick_codebook->lock);
    sink_free(&store->quick_codebook->text);
    sink_free(&store->quick_codebook->ends);
    pthread_mutex_unlock(&store->quick_codebook->lock);
}

void quick_codebook_close(struct store *store)
{
    if (!store->quick_codebook)
        return;
    quick_codebook_forget(store);
    pthread_mutex_destroy(&store->quick_codebook->lock);
    free(store->quick_codebook);
}

static bool has_room(struct store *store)
{
    const struct codebook *books[SIDE_FILES_OFFERS_MAX];
    size_t quick = 0;
    side_files_enter(store);
    size_t count = side_files_offers(store, books);
    for (size_t i = 0; i < count; i++)
        quick += books[i]->traits.origin == ORIGIN_QUICK;
    side_files_leave(store);
    return quick < QUICK_BOOKS_MAX && count < SIDE_FILES_OFFERS_MAX;
}

static void train_and_add(struct store *store, const struct sink *text, const struct sink *ends)
{
    struct training training = {.origin = ORIGIN_QUICK, .population = text->size};
    struct sample sample = {sink_bytes(text), LIST_ITEMS(*ends, uint32_t),
                            LIST_COUNT(*ends, uint32_t)};
    struct sink stored = {0}, why = {0};
    uint64_t id;
    if (has_room(store) && train(&training, &sample, &stored, &why) == 0)
        side_files_add(store, sink_bytes(&stored), &id);
    sink_free(&stored);
    sink_free(&why);
}

void quick_codebook_add_text(struct store *store, struct bytes text)
{
    struct quick_codebook *quick_codebook = store->quick_codebook;
    struct sink sample = {0}, ends = {0};
    pthread_mutex_lock(&quick_codebook->lock);
    sink_put(&quick_codebook->text, text.data, text.size);
    uint32_t end = (uint32_t)quick_codebook->text.size;
    LIST_ADD(quick_codebook->ends, uint32_t, end);
    if (end >= SAMPLE_SIZE || quick_codebook->text.failed || quick_codebook->ends.failed) {
        sample = quick_codebook->text;
        ends = quick_codebook->ends;
        quick_codebook->text = quick_codebook->ends = (struct sink){0};
    }
    pthread_mutex_unlock(&quick_codebook->lock);
    if (sample.size > 0 && !sample.failed && !ends.failed)
        train_and_add(store, &sample, &ends);
    sink_free(&sample);
    sink_free(&ends);
}
