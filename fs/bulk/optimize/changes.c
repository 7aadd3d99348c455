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
    void *records;
    uint64_t now;     /* the pass that will see what changes now */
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

void changes_free(struct changes *changes)
{
    tdestroy(changes->records, free);
    free(changes);
}

/* A directory that is new to the table has changed as of `when`. */
static struct change_record *record_of(struct changes *changes, struct bytes path, uint64_t when)
{
    struct change_record key = {checksum(path), when, 0};
    struct change_record **found = tfind(&key, &changes->records, compare_records);
    if (found)
        return *found;
    struct change_record *record = malloc(sizeof *record);
    if (record)
        *record = key;
    if (record && tsearch(record, &changes->records, compare_records))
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
    struct change_record *record = record_of(changes, path, changes->now);
    if (record)
        record->changed = changes->now;
    while (record && record->changed_below < changes->now) {
        record->changed_below = changes->now;
        path = parent_of(path);
        record = record_of(changes, path, changes->now);
    }
    pthread_mutex_unlock(&changes->lock);
}

void changes_begin(struct changes *changes, bool whole)
{
    pthread_mutex_lock(&changes->lock);
    if (whole) {
        tdestroy(changes->records, free);
        changes->records = NULL;
    }
    changes->running = changes->now++;
    pthread_mutex_unlock(&changes->lock);
}

void changes_end(struct changes *changes, bool completed)
{
    pthread_mutex_lock(&changes->lock);
    if (completed)
        changes->clean = changes->running;
    pthread_mutex_unlock(&changes->lock);
}

enum interest changes_interest(struct changes *changes, const char *directory)
{
    enum interest interest = INTEREST_HERE;
    pthread_mutex_lock(&changes->lock);
    const struct change_record *record =
        record_of(changes, bytes_of_string(directory), changes->running);
    if (record && record->changed <= changes->clean)
        interest = record->changed_below > changes->clean ? INTEREST_BELOW : INTEREST_NONE;
    pthread_mutex_unlock(&changes->lock);
    return interest;
}
