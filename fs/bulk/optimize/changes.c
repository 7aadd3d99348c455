#include "fs/bulk/optimize/changes.h"

#include <pthread.h>
#include <search.h>
#include <stdlib.h>

/* Times are the numbers of passes. */
struct change_record {
    ino_t inode;
    struct change_record *parent; /* where a scan last saw it */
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
    return (a->inode > b->inode) - (a->inode < b->inode);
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
static struct change_record *record_of(struct changes *changes, ino_t inode, uint64_t when)
{
    struct change_record key = {.inode = inode, .changed = when, .changed_below = 0};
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

/* Stops at a record that has the time already, so stale parents that form a ring do no harm. */
static void mark_upwards(struct change_record *record, uint64_t when)
{
    for (; record && record->changed_below < when; record = record->parent)
        record->changed_below = when;
}

void changes_note(struct changes *changes, ino_t directory)
{
    pthread_mutex_lock(&changes->lock);
    struct change_record *record = record_of(changes, directory, changes->now);
    if (record)
        record->changed = changes->now;
    mark_upwards(record, changes->now);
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

enum interest changes_interest(struct changes *changes, ino_t parent, ino_t directory)
{
    enum interest interest = INTEREST_HERE;
    pthread_mutex_lock(&changes->lock);
    struct change_record *record = record_of(changes, directory, changes->running);
    if (record) {
        record->parent = parent ? record_of(changes, parent, changes->running) : NULL;
        record->changed_below = MAX(record->changed_below, record->changed);
        mark_upwards(record->parent, record->changed_below);
        if (record->changed <= changes->clean)
            interest = record->changed_below > changes->clean ? INTEREST_BELOW : INTEREST_NONE;
    }
    pthread_mutex_unlock(&changes->lock);
    return interest;
}
