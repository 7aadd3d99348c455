#include "fs/store/disk/epoch.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "codec/base/locks.h"
#include "fs/store/disk/state_file.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/writer_lock.h"

/* The state file of a replica that has not written for this long is dropped. */
#define FORGOTTEN_SECONDS (90 * 24 * 3600)

struct epoch {
    int fd;
    bool crashed, damaged;
    uint32_t crashed_since;
    struct name name;
    struct sink doubts; /* of uint32_t: since when each other replica is unclean */
    _Atomic uint64_t root_note;
    uint64_t noted_mode; /* the crashed writer's note */

    pthread_mutex_t checkpointing; /* one checkpoint at a time */
    pthread_mutex_t lock;          /* guards all that follows */
    pthread_cond_t commits_ended;
    uint32_t since;   /* as the state file has it: all earlier epochs are durable */
    uint32_t current; /* `since`, or the next while a checkpoint is under way */
    bool unclean;
    uint64_t unclean_at;
    bool changed;              /* since the last checkpoint began */
    uint64_t activity;         /* the store's, at that moment */
    unsigned entered, commits; /* how many have not left, or ended */
};

static int write_epoch(struct epoch *epoch, uint32_t since, bool unclean)
{
    int error = note_write(epoch->fd, NOTE_EPOCH, since | (uint64_t)unclean << 32, true);
    if (!error) {
        epoch->since = since;
        epoch->unclean = unclean;
    }
    return error;
}

/* What the other replicas' state files say. */
struct other_states {
    struct store *store;
    struct name spare; /* a clean one, which a full disk may have to take over */
    struct timespec latest;
    uint64_t root_note; /* of the latest */
};

static bool read_other_state(void *context, const char *name, int fd, const struct stat *status)
{
    struct other_states *others = context;
    struct store *store = others->store;
    uint64_t record;
    if (strcmp(name, store->epoch->name.text) == 0 || !note_read(fd, NOTE_EPOCH, &record))
        return true;
    if (time_compare(status->st_mtim, others->latest) >= 0) {
        others->latest = status->st_mtim;
        note_read(fd, NOTE_ROOT, &others->root_note);
    }
    if (record >> 32)
        LIST_ADD(store->epoch->doubts, uint32_t, (uint32_t)record);
    else if (!store->writable || status->st_mtim.tv_sec + FORGOTTEN_SECONDS > time_now().tv_sec ||
             storage->remove(store->inner_fd, name, false) != 0)
        snprintf(others->spare.text, sizeof others->spare.text, "%s", name);
    return true;
}

static int create_state(const struct store *store, const char *name)
{
    int fd = storage->create(store->inner_fd, name, store->inner.st_mode & DEFFILEMODE);
    if (fd >= 0 && geteuid() == 0 && store->inner.st_uid != 0 &&
        storage->set_owner(fd, NULL, store->inner.st_uid, store->inner.st_gid) < 0)
        store_log(store, "%s: cannot give the state file to the store's owner", store->path);
    return fd;
}

/* Gives the file all its notes, and so its block. */
static int start_afresh(struct store *store, int fd)
{
    struct epoch *epoch = store->epoch;
    int error = storage->truncate(fd, (uint64_t)NOTES * NOTE_SIZE);
    if (!error)
        error = note_write(fd, NOTE_ROOT, epoch->root_note, false);
    if (!error)
        error = note_write(fd, NOTE_UNCLEAN_AT, epoch->unclean_at, false);
    return error ? error
                 : note_write(fd, NOTE_EPOCH,
                              epoch->since | (epoch->unclean ? UINT64_C(1) << 32 : 0), true);
}

static int begin_state(struct store *store, const char *spare)
{
    struct epoch *epoch = store->epoch;
    struct stat status;
    if (epoch->fd == -ENOENT)
        epoch->fd = create_state(store, epoch->name.text);
    int error = epoch->fd < 0 ? epoch->fd : start_afresh(store, epoch->fd);
    if ((error != -ENOSPC && error != -EDQUOT) || !*spare ||
        storage->rename(store->inner_fd, spare, store->inner_fd, epoch->name.text, 0) != 0)
        return error;
    if (epoch->fd >= 0)
        close(epoch->fd);
    epoch->fd = storage_open(store->inner_fd, epoch->name.text, O_RDWR, &status);
    return epoch->fd < 0 ? epoch->fd : start_afresh(store, epoch->fd);
}

static int open_state(struct store *store)
{
    struct epoch *epoch = store->epoch;
    struct stat status;
    epoch->name = store->format == 1 ? (struct name){STATE_NAME} : state_name(store->replica);
    epoch->fd = storage_open(store->inner_fd, epoch->name.text, store->writable ? O_RDWR : O_RDONLY,
                             &status);
    if (epoch->fd >= 0)
        return store->writable && store->format == 1 ? writer_lock_take_format1(epoch->fd) : 0;
    return epoch->fd == -ENOENT || (epoch->fd == -EBADMSG && !store->writable) ? 0 : epoch->fd;
}

/* A clean store starts at any number, so that no file that was copied from elsewhere, or restored
 * from an earlier time, seems to be of this epoch. */
static void read_own_state(struct store *store)
{
    struct epoch *epoch = store->epoch;
    struct timespec now = time_now();
    uint64_t record, root_note;
    bool served = !store->writable && writer_is_serving(store, store->format == 1 ? epoch->fd : -1);
    bool sound = note_read(epoch->fd, NOTE_EPOCH, &record);
    epoch->damaged = !sound && (epoch->fd != -ENOENT || store->format == 1);
    epoch->unclean = epoch->changed = record >> 32;
    epoch->since = epoch->current =
        (uint32_t)(epoch->unclean ? record : checksum(bytes_of(&now, sizeof now)));
    epoch->crashed = epoch->unclean && !served;
    if (note_read(epoch->fd, NOTE_ROOT, &root_note))
        epoch->root_note = root_note;
    if (epoch->crashed) {
        epoch->current++;
        note_read(epoch->fd, NOTE_MODE, &epoch->noted_mode);
    }
    epoch->crashed_since = epoch->since;
}

int epoch_open(struct store *store)
{
    struct epoch *epoch = store->epoch = calloc(1, sizeof *epoch);
    if (!epoch)
        return -ENOMEM;
    pthread_mutex_init(&epoch->checkpointing, NULL);
    pthread_mutex_init(&epoch->lock, NULL);
    pthread_cond_init(&epoch->commits_ended, NULL);
    int error = open_state(store);
    if (error)
        return error;
    struct other_states others = {.store = store};
    state_files_each(store, read_other_state, &others);
    epoch->root_note = others.root_note;
    read_own_state(store);
    error = sink_error(&epoch->doubts);
    return error || !store->writable || (epoch->fd >= 0 && !epoch->damaged)
               ? error
               : begin_state(store, others.spare.text);
}

int epoch_leave_format1(struct store *store)
{
    struct epoch *epoch = store->epoch;
    struct name own = state_name(store->replica);
    int error = storage->rename(store->inner_fd, STATE_NAME, store->inner_fd, own.text, 0);
    if (!error)
        epoch->name = own;
    return error;
}

void epoch_close(struct store *store)
{
    struct epoch *epoch = store->epoch;
    if (!epoch)
        return;
    if (epoch->fd >= 0)
        close(epoch->fd);
    pthread_mutex_destroy(&epoch->checkpointing);
    pthread_mutex_destroy(&epoch->lock);
    pthread_cond_destroy(&epoch->commits_ended);
    sink_free(&epoch->doubts);
    free(epoch);
}

int epoch_set_serving(struct store *store, bool serving)
{
    if (serving)
        store->epoch->crashed = false;
    return writer_lock_set_serving(store, serving);
}

/* Notes when, by the file system's own clock, for epoch_expects_remnant. If that cannot be read,
 * the note is 0, and so every file counts as written since. */
static int mark_unclean(struct epoch *epoch)
{
    assert(mutex_is_locked(&epoch->lock));
    struct stat status;
    bool timed = storage->set_times(epoch->fd, NULL, NULL) == 0 && fstat(epoch->fd, &status) == 0;
    epoch->unclean_at = timed ? time_in_nanoseconds(status.st_mtim) : 0;
    int error = note_write(epoch->fd, NOTE_UNCLEAN_AT, epoch->unclean_at, false);
    return error ? error : write_epoch(epoch, epoch->since, true);
}

/* A sync tool may replace or delete the state file, and a user the whole store. */
static int keep_state_file(struct store *store)
{
    struct epoch *epoch = store->epoch;
    struct stat status;
    assert(mutex_is_locked(&epoch->lock));
    if (fstat(epoch->fd, &status) == 0 && status.st_nlink > 0)
        return 0;
    if (fstatat(store->inner_fd, FORMAT_NAME, &status, AT_SYMLINK_NOFOLLOW) < 0 &&
        errno == ENOENT) {
        store_log(store, "%s: %s", store->path, describe(-ENODEV));
        return -ENODEV;
    }
    struct name unfinished = name_for_unfinished();
    int fd = create_state(store, unfinished.text);
    int error = fd < 0 ? fd : start_afresh(store, fd);
    if (!error)
        error =
            storage->rename(store->inner_fd, unfinished.text, store->inner_fd, epoch->name.text, 0);
    if (!error)
        error = error_of(dup3(fd, epoch->fd, O_CLOEXEC));
    if (fd >= 0)
        close(fd);
    if (error)
        storage->remove(store->inner_fd, unfinished.text, false);
    return error ? error : storage->sync(store->inner_fd);
}

int epoch_enter(struct store *store)
{
    struct epoch *epoch = store->epoch;
    if (!store->writable)
        return -EROFS;
    pthread_mutex_lock(&epoch->lock);
    int error = keep_state_file(store);
    if (!error && !epoch->unclean)
        error = mark_unclean(epoch);
    if (!error) {
        epoch->entered++;
        epoch->changed = true;
    }
    pthread_mutex_unlock(&epoch->lock);
    return error;
}

void epoch_leave(struct store *store)
{
    struct epoch *epoch = store->epoch;
    pthread_mutex_lock(&epoch->lock);
    assert(epoch->entered > 0);
    epoch->entered--;
    epoch->changed = true;
    pthread_mutex_unlock(&epoch->lock);
}

uint32_t epoch_begin_commit(struct store *store)
{
    struct epoch *epoch = store->epoch;
    pthread_mutex_lock(&epoch->lock);
    assert(epoch->entered > 0);
    epoch->commits++;
    uint32_t stamp = epoch->current;
    pthread_mutex_unlock(&epoch->lock);
    return stamp;
}

void epoch_end_commit(struct store *store)
{
    struct epoch *epoch = store->epoch;
    pthread_mutex_lock(&epoch->lock);
    epoch->changed = true;
    assert(epoch->commits > 0);
    if (--epoch->commits == 0)
        pthread_cond_broadcast(&epoch->commits_ended);
    pthread_mutex_unlock(&epoch->lock);
}

bool epoch_is_volatile(struct store *store, uint32_t stamp)
{
    struct epoch *epoch = store->epoch;
    pthread_mutex_lock(&epoch->lock);
    bool recent = epoch->unclean && (stamp == epoch->since || stamp == epoch->current);
    pthread_mutex_unlock(&epoch->lock);
    return recent;
}

bool epoch_crashed(const struct store *store)
{
    return store->epoch->crashed;
}

bool epoch_is_in_doubt(const struct store *store, uint32_t stamp)
{
    const struct epoch *epoch = store->epoch;
    bool doubted = epoch->crashed && (uint32_t)(stamp - epoch->crashed_since) <= 1;
    for (size_t i = 0; i < LIST_COUNT(epoch->doubts, uint32_t) && !doubted; i++)
        doubted = (uint32_t)(stamp - LIST_ITEMS(epoch->doubts, uint32_t)[i]) <= 1;
    return doubted;
}

struct remnant_question {
    uint64_t written;
    bool expected;
};

static bool ask_state(void *context, const char *name, int fd, const struct stat *status)
{
    struct remnant_question *question = context;
    uint64_t record, unclean_at;
    (void)name, (void)status;
    note_read(fd, NOTE_UNCLEAN_AT, &unclean_at);
    question->expected =
        note_read(fd, NOTE_EPOCH, &record) && record >> 32 && question->written >= unclean_at;
    return !question->expected;
}

bool epoch_expects_remnant(const struct store *store, const struct timespec *written)
{
    struct remnant_question question = {written ? time_in_nanoseconds(*written) : UINT64_MAX,
                                        false};
    state_files_each(store, ask_state, &question);
    return question.expected;
}

bool epoch_was_damaged(const struct store *store)
{
    return store->epoch->damaged;
}

/* Returns whether there is anything to sync. */
static bool begin_checkpoint(struct store *store)
{
    struct epoch *epoch = store->epoch;
    uint64_t activity = store->activity;
    pthread_mutex_lock(&epoch->lock);
    bool needed = epoch->changed || activity != epoch->activity;
    while (needed && epoch->commits > 0)
        pthread_cond_wait(&epoch->commits_ended, &epoch->lock);
    /* After a crash or a failure, commits already bear the next stamp. The store must not become
     * clean at that stamp, or the next write would put them in doubt again although they are
     * synced. So it stays unclean, and store_checkpoint moves on once more. */
    epoch->changed = epoch->current != epoch->since;
    if (needed && epoch->unclean)
        epoch->current = epoch->since + 1;
    epoch->activity = activity;
    pthread_mutex_unlock(&epoch->lock);
    return needed;
}

static int checkpoint(struct store *store)
{
    assert(mutex_is_locked(&store->epoch->checkpointing));
    struct epoch *epoch = store->epoch;
    if (!begin_checkpoint(store))
        return 0;
    int error = storage->sync_all(store->root_fd);
    pthread_mutex_lock(&epoch->lock);
    if (!error)
        error = keep_state_file(store);
    if (!error && epoch->current != epoch->since)
        error = write_epoch(epoch, epoch->current, epoch->changed || epoch->entered > 0);
    /* A failed write may have reached the disk all the same, saying that the store is clean. */
    if (error && epoch->unclean)
        write_epoch(epoch, epoch->since, true);
    epoch->changed |= error != 0;
    pthread_mutex_unlock(&epoch->lock);
    return error;
}

int store_checkpoint(struct store *store)
{
    struct epoch *epoch = store->epoch;
    if (!store->writable)
        return 0;
    pthread_mutex_lock(&epoch->checkpointing);
    pthread_mutex_lock(&epoch->lock);
    bool unfinished = epoch->current != epoch->since;
    pthread_mutex_unlock(&epoch->lock);
    int error = checkpoint(store);
    if (!error && unfinished)
        error = checkpoint(store);
    pthread_mutex_unlock(&epoch->checkpointing);
    return error;
}

enum { MODE_BITS = 12 };

int epoch_note_mode(struct store *store, ino_t inode, mode_t mode)
{
    uint64_t note = inode ? (uint64_t)inode << MODE_BITS | (mode & ALLPERMS) : 0;
    return note_write(store->epoch->fd, NOTE_MODE, note, false);
}

int epoch_noted_mode(const struct store *store, ino_t inode)
{
    uint64_t note = store->epoch->noted_mode;
    bool applies = note != 0 && (note & ~(uint64_t)ALLPERMS) == (uint64_t)inode << MODE_BITS;
    return applies ? (int)(note & ALLPERMS) : -1;
}

bool epoch_is_noted_stub(const struct store *store, const char *stored)
{
    uint64_t note;
    return note_read(store->epoch->fd, NOTE_FORMAT1_STUB, &note) &&
           note == checksum(bytes_of_string(stored));
}

int epoch_note_root(struct store *store, mode_t withheld)
{
    int error = note_write(store->epoch->fd, NOTE_ROOT, withheld, true);
    if (!error)
        store->epoch->root_note = withheld;
    return error;
}

mode_t epoch_noted_root(const struct store *store)
{
    uint64_t withheld;
    if (store->writable || !note_read(store->epoch->fd, NOTE_ROOT, &withheld))
        withheld = store->epoch->root_note;
    return withheld & (S_IRWXG | S_IRWXO);
}
