#include "search/match/registry.h"

#include <pthread.h>
#include <stdlib.h>

#include "search/matcher.h"

struct entry {
    struct entry *next;
    const void *source;
    uint64_t id;
    const struct derivation *derivation;
    void *derived;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct entry *entries;

/* Adds the offered entry, if any, unless there is one like it. */
static void *find_or_add(const void *source, uint64_t id, struct entry *offered)
{
    pthread_mutex_lock(&lock);
    struct entry *entry = entries;
    while (entry && (entry->source != source || entry->id != id))
        entry = entry->next;
    if (!entry && offered) {
        offered->next = entries;
        entry = entries = offered;
    }
    void *derived = entry ? entry->derived : NULL;
    pthread_mutex_unlock(&lock);
    return derived;
}

static void entry_free(struct entry *entry)
{
    if (entry->derived)
        entry->derivation->free(entry->derived);
    free(entry);
}

void *registry_get(const void *source, uint64_t id, const struct derivation *derivation)
{
    void *derived = find_or_add(source, id, NULL);
    struct entry *entry = derived ? NULL : malloc(sizeof(*entry));
    if (!entry)
        return derived;
    /* Made outside the lock, so that searches of other sources need not wait. */
    *entry = (struct entry){NULL, source, id, derivation, derivation->make(source)};
    if (entry->derived)
        derived = find_or_add(source, id, entry);
    if (!derived || derived != entry->derived)
        entry_free(entry);
    return derived;
}

void matcher_forget(const void *book_or_grammar)
{
    pthread_mutex_lock(&lock);
    for (struct entry **link = &entries; *link;) {
        struct entry *entry = *link;
        if (entry->source == book_or_grammar) {
            *link = entry->next;
            entry_free(entry);
        } else {
            link = &entry->next;
        }
    }
    pthread_mutex_unlock(&lock);
}
