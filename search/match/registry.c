#include "search/match/registry.h"

#include <pthread.h>
#include <stdlib.h>

#include "search/matcher.h"

struct registry_entry {
    struct registry_entry *next;
    const void *source;
    uint64_t id;
    const struct derivation *derivation;
    void *derived;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct registry_entry *entries;

static void *find_locked(const void *source, uint64_t id)
{
    for (const struct registry_entry *entry = entries; entry; entry = entry->next)
        if (entry->source == source && entry->id == id)
            return entry->derived;
    return NULL;
}

static void entry_free(struct registry_entry *entry)
{
    entry->derivation->free(entry->derived);
    free(entry);
}

/* Keeps the entry unless another thread was quicker. */
static void *add(struct registry_entry *entry)
{
    pthread_mutex_lock(&lock);
    void *derived = find_locked(entry->source, entry->id);
    if (derived) {
        entry_free(entry);
    } else {
        derived = entry->derived;
        entry->next = entries;
        entries = entry;
    }
    pthread_mutex_unlock(&lock);
    return derived;
}

void *registry_get(const void *source, uint64_t id, const struct derivation *derivation)
{
    pthread_mutex_lock(&lock);
    void *derived = find_locked(source, id);
    pthread_mutex_unlock(&lock);
    struct registry_entry *entry = derived ? NULL : malloc(sizeof(*entry));
    if (!entry)
        return derived;
    /* Made outside the lock, so that searches of other sources need not wait. */
    *entry = (struct registry_entry){NULL, source, id, derivation, derivation->make(source)};
    if (entry->derived)
        return add(entry);
    free(entry);
    return NULL;
}

void matcher_forget(const void *book_or_grammar)
{
    pthread_mutex_lock(&lock);
    for (struct registry_entry **link = &entries; *link;) {
        struct registry_entry *entry = *link;
        if (entry->source == book_or_grammar) {
            *link = entry->next;
            entry_free(entry);
        } else {
            link = &entry->next;
        }
    }
    pthread_mutex_unlock(&lock);
}
