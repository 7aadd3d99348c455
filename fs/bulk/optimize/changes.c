#include "fs/bulk/optimize/changes.h"

#include <pthread.h>
#include <search.h>
#include <stdlib.h>

/* Times are the numbers of passes. */
struct change_record {
    uint64_t path; /* its checksum */
    uint64_t changed;
    uint64_t changed_below; /* here or in any directory inside */
};

struct changes {
    pthread_mutex_t lock;
    void *noted;      /* the directories that were changed, and those above them */
    void *seen;       /* those that passes have come to, as changed in the first that did */
    uint64_t now;     /* the pass that will see what changes now */
    uint64_t latest;  /* the time of the last note */
    uint64_t running; /* the one that has begun */
    uint64_t clean;   /* the last one that was completed */
};

static int compare_records(const void *left, const void *right)
{
    const struct change_record *a = left, *b = right;
    return (a->path > b->path) - (a->path < b->path);
}

int changes_new(struct changes **out)
{
    *out = malloc(sizeof **out);
    if (!*out)
        return -ENOMEM;
    **out = (struct changes){.lock = PTHREAD_MUTEX_INITIALIZER, .now = 1};
    return 0;
}

static void forget(void **records)
{
    tdestroy(*records, free);
    *records = NULL;
}

void changes_free(struct changes *changes)
{
    forget(&changes->noted);
    forget(&changes->seen);
    free(changes);
}

static struct change_record *find(void **records, struct bytes path)
{
    struct change_record key = {.path = checksum(path)};
    struct change_record **found = tfind(&key, records, compare_records);
    return found ? *found : NULL;
}

static struct change_record *find_or_add(void **records, struct bytes path, uint64_t changed)
{
    struct change_record *record = find(records, path);
    if (record || !(record = malloc(sizeof *record)))
        return record;
    *record = (struct change_record){checksum(path), changed, 0};
    if (tsearch(record, records, compare_records))
        return record;
    free(record);
    return NULL;
}

static struct bytes parent_of(struct bytes path)
{
    const uint8_t *slash = memrchr(path.data, '/', path.size);
    return bytes_of(path.data, slash ? (size_t)(slash - path.data) : 0);
}

void changes_note(struct changes *changes, const char *directory)
{
    struct bytes path = bytes_of_string(directory);
    pthread_mutex_lock(&changes->lock);
    struct change_record *record = find_or_add(&changes->noted, path, 0);
    if (record)
        record->changed = changes->latest = changes->now;
    while (record && record->changed_below < changes->now) {
        record->changed_below = changes->now;
        path = parent_of(path);
        record = find_or_add(&changes->noted, path, 0);
    }
    pthread_mutex_unlock(&changes->lock);
}

void changes_begin(struct changes *changes, bool whole)
{
    pthread_mutex_lock(&changes->lock);
    if (whole)
        forget(&changes->seen);
    changes->running = changes->now++;
    pthread_mutex_unlock(&changes->lock);
}

void changes_end(struct changes *changes, bool completed)
{
    pthread_mutex_lock(&changes->lock);
    if (completed)
        changes->clean = changes->running;
    if (changes->latest <= changes->clean)
        forget(&changes->noted);
    pthread_mutex_unlock(&changes->lock);
}

enum interest changes_interest(struct changes *changes, const char *directory)
{
    struct bytes path = bytes_of_string(directory);
    enum interest interest = INTEREST_NONE;
    pthread_mutex_lock(&changes->lock);
    const struct change_record *seen = find_or_add(&changes->seen, path, changes->running),
                               *noted = find(&changes->noted, path);
    if (!seen || seen->changed > changes->clean || (noted && noted->changed > changes->clean))
        interest = INTEREST_HERE;
    else if (noted && noted->changed_below > changes->clean)
        interest = INTEREST_BELOW;
    pthread_mutex_unlock(&changes->lock);
    return interest;
}

bool changes_were_noted(struct changes *changes, const char *directory)
{
    pthread_mutex_lock(&changes->lock);
    const struct change_record *noted = find(&changes->noted, bytes_of_string(directory));
    bool were = noted && noted->changed > changes->clean;
    pthread_mutex_unlock(&changes->lock);
    return were;
}
