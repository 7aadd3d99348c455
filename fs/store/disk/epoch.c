#include "fs/store/disk/epoch.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"

/* The file has a fixed size and is overwritten in place, so it can be written on a full disk. */
enum { NOTE_SIZE = 16 };
enum note { NOTE_EPOCH, NOTE_MODE, NOTE_STUB, NOTE_UNCLEAN_AT, NOTE_ROOT, NOTES };

/* Bytes of the state file that are locked: by the writer, and by one that is serving. */
enum { WRITER_BYTE, SERVING_BYTE };

/* A daemon learns of an unmount a moment after `umount` returns, and may then sync for long. */
enum { POLL_MS = 10, SERVING_PATIENCE_MS = 500, CLOSING_PATIENCE_MS = 120000 };

struct epoch {
    int fd;
    bool crashed, damaged;
    uint32_t crashed_since;
    uint64_t noted_mode; /* the crashed writer's note */

    pthread_mutex_t checkpointing; /* one checkpoint at a time */
    pthread_mutex_t lock;          /* guards all that follows */
    pthread_cond_t commits_ended;
    uint32_t since;   /* as the state file has it: all earlier epochs are durable */
    uint32_t current; /* `since`, or the next while a checkpoint is under way */
    bool unclean;
    bool changed;              /* since the last checkpoint began */
    uint64_t activity;         /* the store's, at that moment */
    unsigned entered, commits; /* how many have not left, or ended */
};

/* Each part of the file is a 64-bit value and its checksum. */
static int write_note(const struct epoch *epoch, enum note which, uint64_t value, bool durable)
{
    struct sink note = {0};
    sink_put_int(&note, value, 8);
    sink_put_int(&note, checksum(sink_bytes(&note)), 8);
    int error = sink_error(&note);
    if (!error)
        error = storage->write(epoch->fd, sink_bytes(&note), (uint64_t)which * NOTE_SIZE);
    sink_free(&note);
    return error || !durable ? error : storage->sync(epoch->fd);
}

static bool read_note(const struct epoch *epoch, enum note which, uint64_t *value)
{
    /* A second look tells damage from a read that raced with the writer. */
    for (int look = 0; look < 2 && epoch->fd >= 0; look++) {
        uint8_t note[NOTE_SIZE];
        if (storage->read(epoch->fd, (struct buffer){note, sizeof note},
                          (uint64_t)which * NOTE_SIZE) != sizeof note)
            break;
        struct cursor cursor = {.rest = bytes_of(note, sizeof note)};
        *value = cursor_int(&cursor, 8);
        if (cursor_int(&cursor, 8) == checksum(bytes_of(note, 8)))
            return true;
    }
    *value = 0;
    return false;
}

static int write_epoch(struct epoch *epoch, uint32_t since, bool unclean)
{
    int error = write_note(epoch, NOTE_EPOCH, since | (uint64_t)unclean << 32, true);
    if (!error) {
        epoch->since = since;
        epoch->unclean = unclean;
    }
    return error;
}

static int set_lock(int fd, off_t byte, short type)
{
    struct flock range = {.l_type = type, .l_start = byte, .l_len = 1};
    int error = error_of(fcntl(fd, F_OFD_SETLK, &range));
    return error == -EAGAIN || error == -EACCES ? -EBUSY : error;
}

static bool is_being_served(int fd)
{
    struct flock range = {.l_type = F_RDLCK, .l_start = SERVING_BYTE, .l_len = 1};
    return fcntl(fd, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

static int become_writer(int fd)
{
    for (int waited = 0;; waited += POLL_MS) {
        int error = set_lock(fd, WRITER_BYTE, F_WRLCK);
        if (error != -EBUSY ||
            waited >= (is_being_served(fd) ? SERVING_PATIENCE_MS : CLOSING_PATIENCE_MS))
            return error;
        usleep(POLL_MS * 1000);
    }
}

static int open_state(const struct store *store)
{
    struct stat status;
    int fd =
        storage_open(store->inner_fd, STATE_NAME, store->writable ? O_RDWR : O_RDONLY, &status);
    if (fd == -ENOENT && store->writable) {
        fd = storage->create(store->inner_fd, STATE_NAME, store->inner.st_mode & DEFFILEMODE);
        if (fd == -EEXIST)
            return -EBUSY;
        if (fd >= 0 && geteuid() == 0 &&
            storage->set_owner(fd, NULL, store->inner.st_uid, store->inner.st_gid) < 0)
            store_log(store, "%s: cannot give the state file to the store's owner", store->path);
    }
    return fd;
}

/* Starting anywhere keeps files copied from another store from seeming to be of this epoch. */
static int start_afresh(struct epoch *epoch)
{
    struct timespec now = time_now();
    epoch->current = (uint32_t)checksum(bytes_of(&now, sizeof now));
    int error = storage->truncate(epoch->fd, (uint64_t)NOTES * NOTE_SIZE);
    return error ? error : write_epoch(epoch, epoch->current, false);
}

int epoch_open(struct store *store, bool fresh)
{
    struct epoch *epoch = store->epoch = calloc(1, sizeof *epoch);
    if (!epoch)
        return -ENOMEM;
    pthread_mutex_init(&epoch->checkpointing, NULL);
    pthread_mutex_init(&epoch->lock, NULL);
    pthread_cond_init(&epoch->commits_ended, NULL);
    epoch->fd = open_state(store);
    if (epoch->fd < 0 && (store->writable || (epoch->fd != -ENOENT && epoch->fd != -EBADMSG)))
        return epoch->fd;
    int error = store->writable ? become_writer(epoch->fd) : 0;
    if (error)
        return error;

    bool served = !store->writable && is_being_served(epoch->fd);
    uint64_t record;
    bool sound = read_note(epoch, NOTE_EPOCH, &record);
    epoch->damaged = !sound && !fresh;
    epoch->since = epoch->current = epoch->crashed_since = (uint32_t)record;
    epoch->unclean = epoch->changed = record >> 32;
    epoch->crashed = epoch->unclean && !served;
    if (epoch->crashed) {
        epoch->current++;
        read_note(epoch, NOTE_MODE, &epoch->noted_mode);
    }
    return store->writable && !sound ? start_afresh(epoch) : 0;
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
    free(epoch);
}

int epoch_set_serving(struct store *store, bool serving)
{
    if (serving)
        store->epoch->crashed = false;
    return set_lock(store->epoch->fd, SERVING_BYTE, serving ? F_WRLCK : F_UNLCK);
}

static uint64_t in_nanoseconds(struct timespec time)
{
    return time.tv_sec < 0 ? 0 : (uint64_t)time.tv_sec * NANOSECONDS + (uint64_t)time.tv_nsec;
}

/* Notes when, by the file system's own clock, for epoch_covers. If that cannot be read, the note is
 * 0, and so every file counts as written since. */
static int mark_unclean(struct epoch *epoch)
{
    assert(mutex_is_locked(&epoch->lock));
    struct stat status;
    bool timed = storage->set_times(epoch->fd, NULL, NULL) == 0 && fstat(epoch->fd, &status) == 0;
    int error =
        write_note(epoch, NOTE_UNCLEAN_AT, timed ? in_nanoseconds(status.st_mtim) : 0, false);
    return error ? error : write_epoch(epoch, epoch->since, true);
}

int epoch_enter(struct store *store)
{
    struct epoch *epoch = store->epoch;
    if (!store->writable)
        return -EROFS;
    int error = 0;
    pthread_mutex_lock(&epoch->lock);
    if (!epoch->unclean)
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
    return epoch->crashed && (uint32_t)(stamp - epoch->crashed_since) <= 1;
}

bool epoch_is_unclean(const struct store *store)
{
    uint64_t record;
    return read_note(store->epoch, NOTE_EPOCH, &record) && record >> 32;
}

bool epoch_covers(const struct store *store, struct timespec written)
{
    uint64_t unclean_at;
    read_note(store->epoch, NOTE_UNCLEAN_AT, &unclean_at);
    return in_nanoseconds(written) >= unclean_at;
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
    return write_note(store->epoch, NOTE_MODE, note, false);
}

int epoch_noted_mode(const struct store *store, ino_t inode)
{
    uint64_t note = store->epoch->noted_mode;
    bool applies = note != 0 && (note & ~(uint64_t)ALLPERMS) == (uint64_t)inode << MODE_BITS;
    return applies ? (int)(note & ALLPERMS) : -1;
}

int epoch_note_stub(struct store *store, const char *stored)
{
    uint64_t note = stored ? checksum(bytes_of_string(stored)) : 0;
    return write_note(store->epoch, NOTE_STUB, note, true);
}

bool epoch_is_noted_stub(const struct store *store, const char *stored)
{
    uint64_t note;
    return read_note(store->epoch, NOTE_STUB, &note) && note == checksum(bytes_of_string(stored));
}

int epoch_note_root(struct store *store, mode_t withheld)
{
    return write_note(store->epoch, NOTE_ROOT, withheld, true);
}

mode_t epoch_noted_root(const struct store *store)
{
    uint64_t withheld;
    read_note(store->epoch, NOTE_ROOT, &withheld);
    return withheld & (S_IRWXG | S_IRWXO);
}
