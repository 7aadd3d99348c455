#include "fs/store/write/gather.h"

#include <assert.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/cancel.h"
#include "codec/base/locks.h"
#include "codec/base/parallel.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/location.h"
#include "fs/store/write/pack_writer.h"

/* Files are read and recoded this many at a time. */
#define BATCH 128
/* Covers the largest block that a file system is likely to have. */
#define PUNCH_SIZE ((uint64_t)1 << 20)

/* What becomes of one file. */
struct gather_candidate {
    bool taken;
    bool as_it_was; /* it stays the member that it is */
    struct member member;
    struct encoded_block block;
};

/* A loose file that becomes a stub, if it is still the same once the pack is in place. */
struct future_stub {
    const char *stored;
    ino_t inode;
    uint64_t version;
};

struct gather_job {
    struct store *store;
    struct node *directory;
    const struct gathering *gathering;
    struct listing listing;
    struct pack *old;                 /* may be NULL */
    struct future_stub *future_stubs; /* one for each entry of the listing */
    size_t first;                     /* the batch's first entry */
    struct gather_candidate batch[BATCH];
};

bool gather_accepts(const struct store *store, const struct stat *status, const struct slot *slot)
{
    /* A write to the backing file would take these bits away. */
    bool privileged = status->st_mode & (S_ISUID | S_ISGID);
    return status->st_nlink == 1 && !privileged && store_may_share(store, status) &&
           (slot->size <= BLOCK_TEXT_SIZE || slot->root.kind == EXTENT_GRAMMAR);
}

/* Finds a regular file by its stored name. Anything else is -ENOENT. */
static int find_file(struct store *store, struct node *directory, const char *stored,
                     struct node **out)
{
    struct name name;
    int error = name_from_stored(stored, &name) ? 0 : -ENOENT;
    if (!error)
        error = node_lookup(store, directory, name.text, out, NULL);
    if (!error && !S_ISREG((*out)->type)) {
        node_release(store, *out, 1);
        error = -ENOENT;
    }
    return error;
}

/* Under the node's lock, a stub is never seen halfway to becoming a loose file. */
static int open_candidate(struct store *store, struct node *directory, const char *stored,
                          struct stored_file *stored_file, bool *in_use)
{
    struct node *node;
    struct location location;
    struct stat status;
    int error = find_file(store, directory, stored, &node);
    if (error)
        return error;
    node_lock(node, false);
    *in_use = node->file != NULL;
    error = location_enter(store, node, &location, &status);
    if (!error) {
        error = location_is(&location, directory, stored)
                    ? stored_file_open(&location.backing_dir, stored, stored_file)
                    : -ESTALE;
        if ((error == -EACCES || error == -EPROTO) && status.st_size != STUB_LENGTH)
            error = -ENOENT;
        location_leave(&location);
    }
    node_unlock(node);
    node_release(store, node, 1);
    /* Only loose files are renamed, and a stub without a member has nothing to carry over. */
    return error == -ESTALE || error == -EBADMSG ? -ENOENT : error;
}

static int take_as_it_is(struct stored_file *stored_file, struct encoded_block *block)
{
    block->extent = stored_file->slot.root;
    if (stored_file->form != FORM_STUB)
        return stored_file_payload(stored_file, &block->extent, &block->payload);
    block->payload.size = 0;
    sink_put(&block->payload, stored_file->member.data, stored_file->member.size);
    return sink_error(&block->payload);
}

static int consider(struct gather_job *job, size_t i, struct stored_file *stored_file, bool in_use)
{
    const struct gathering *gathering = job->gathering;
    struct gather_candidate *candidate = &job->batch[i];
    const char *stored = job->listing.entries[job->first + i].name;
    bool stub = stored_file->form == FORM_STUB;
    if (!stub && (stored_file->form == FORM_EMPTY || in_use ||
                  storage_capability(stored_file->fd, (struct buffer){0}) > 0 ||
                  !gather_accepts(job->store, &stored_file->status, &stored_file->slot)))
        return 0;
    int choice = gathering->choose
                     ? gathering->choose(gathering->context, stored, stored_file, &candidate->block)
                     : GATHER_AS_IT_IS;
    if (choice < 0 && choice != -EBADMSG && choice != -ESTALE)
        return choice;
    if (!stub && (choice < 0 || choice == GATHER_NOT))
        return 0;
    int error = choice == GATHER_RECODED ? 0 : take_as_it_is(stored_file, &candidate->block);
    if (error)
        return !stub && (error == -EBADMSG || error == -ESTALE) ? 0 : error;

    struct stat status = stored_file->status;
    slot_stat(&stored_file->slot, &status);
    candidate->taken = true;
    candidate->as_it_was =
        stub && choice != GATHER_RECODED && job->old && pack_find(job->old, stored);
    candidate->member =
        (struct member){stored, stored_file->slot.size, status.st_mtim,
                        stub ? stored_file->slot.ctime : status.st_ctim, candidate->block.extent};
    if (!stub)
        job->future_stubs[job->first + i] =
            (struct future_stub){stored, status.st_ino, stored_file_version(stored_file)};
    return 0;
}

static int read_candidate(void *context, size_t i, unsigned worker)
{
    struct gather_job *job = context;
    const struct listing_entry *entry = &job->listing.entries[job->first + i];
    struct stored_file stored_file;
    bool in_use;
    (void)worker;
    job->batch[i].taken = false;
    if (is_cancelled(job->gathering->cancel))
        return -ECANCELED;
    if (entry->type != DT_REG && entry->type != DT_UNKNOWN)
        return 0;
    int error = open_candidate(job->store, job->directory, entry->name, &stored_file, &in_use);
    if (error)
        return error == -ENOENT ? 0 : error;
    error = consider(job, i, &stored_file, in_use);
    stored_file_close(&stored_file);
    return error;
}

static int write_pack(struct gather_job *job, int fd)
{
    struct pack_writer *writer;
    size_t taken = 0, kept = 0;
    int error = pack_writer_new(job->store, fd, &writer);
    for (; !error && job->first < job->listing.count; job->first += BATCH) {
        size_t count = MIN(job->listing.count - job->first, BATCH);
        error = parallel_for(count, read_candidate, job);
        for (size_t i = 0; i < count && !error; i++) {
            const struct gather_candidate *candidate = &job->batch[i];
            struct bytes payload = {candidate->block.payload.data, candidate->block.extent.length};
            error = candidate->taken ? pack_writer_add(writer, &candidate->member, payload) : 0;
            taken += candidate->taken;
            kept += candidate->taken && candidate->as_it_was;
        }
    }
    bool differs = kept != taken || kept != (job->old ? job->old->count : 0);
    if (!error && differs)
        error = pack_writer_finish(writer, true);
    if (!error && differs && job->gathering->rewritten)
        *job->gathering->rewritten = true;
    pack_writer_free(writer);
    return error;
}

/* Calls act with a closed file of one name, open for writing, while nobody can open or move it. */
static int with_idle_file(struct store *store, struct node *directory, const char *stored,
                          int (*act)(struct location *location, int fd, const void *context),
                          const void *context)
{
    assert(mutex_is_locked(&store->nodes->gathering));
    struct node *node;
    struct location location;
    struct stat status;
    int error = find_file(store, directory, stored, &node);
    if (error)
        return error == -ENOENT ? 0 : error;
    node_lock(node, true);
    if (!node->file && location_enter(store, node, &location, &status) == 0) {
        int fd = location_is(&location, directory, stored) && status.st_nlink == 1
                     ? store_open_file(store, location.backing_dir.fd, stored, O_RDWR, &status)
                     : -1;
        if (fd >= 0) {
            error = act(&location, fd, context);
            close(fd);
            store_note_directory_change(store, directory->inode);
        }
        location_leave(&location);
    }
    node_unlock(node);
    node_release(store, node, 1);
    return error;
}

static int become_stub(struct location *location, int fd, const void *context)
{
    const struct future_stub *future_stub = context;
    struct stored_file stored_file;
    if (stored_file_open(&location->backing_dir, future_stub->stored, &stored_file) != 0)
        return 0;
    bool same = stored_file.status.st_ino == future_stub->inode &&
                stored_file_version(&stored_file) == future_stub->version &&
                gather_accepts(location->backing_dir.store, &stored_file.status, &stored_file.slot);
    stored_file_close(&stored_file);
    return same ? stored_file_make_stub(fd) : 0;
}

/* Without its index, a pack cannot be rewritten without losing what might still be saved. */
static int read_old_pack(struct gather_job *job, int fd)
{
    struct backing_dir backing_dir = {job->store, fd, NULL};
    int pack = backing_dir_open_pack(&backing_dir);
    job->old = backing_dir.pack;
    if (pack >= 0)
        close(pack);
    return pack >= 0 || pack == -ENOENT ? 0 : pack;
}

static int run_job(struct gather_job *job, int fd)
{
    int error = read_old_pack(job, fd);
    if (!error)
        error = listing_read(fd, false, &job->listing);
    if (!error && !(job->future_stubs = calloc(job->listing.count + 1, sizeof *job->future_stubs)))
        error = -ENOMEM;
    if (!error)
        error = write_pack(job, fd);
    for (size_t i = 0; i < job->listing.count && !error; i++) {
        const struct future_stub *future_stub = &job->future_stubs[i];
        if (!future_stub->stored)
            continue;
        error = is_cancelled(job->gathering->cancel) ? -ECANCELED : epoch_enter(job->store);
        if (error)
            break;
        error = with_idle_file(job->store, job->directory, future_stub->stored, become_stub,
                               future_stub);
        epoch_leave(job->store);
    }
    return error;
}

int gather(struct store *store, struct node *directory, const struct gathering *gathering)
{
    if (!store->writable)
        return -EROFS;
    struct gather_job *job = calloc(1, sizeof *job);
    if (!job)
        return -ENOMEM;
    job->store = store;
    job->directory = directory;
    job->gathering = gathering;
    pthread_mutex_lock(&store->nodes->gathering);
    int fd = node_open_directory(store, directory);
    int error = fd < 0 ? fd : run_job(job, fd);
    pthread_mutex_unlock(&store->nodes->gathering);
    if (fd >= 0)
        close(fd);
    for (size_t i = 0; i < BATCH; i++)
        sink_free(&job->batch[i].block.payload);
    pack_release(job->old);
    listing_free(&job->listing);
    free(job->future_stubs);
    free(job);
    return error;
}

/* Where holes cannot be punched, only a length of 0 frees the block. That looks like a file just
 * made, so the state file says otherwise meanwhile. */
static int free_block_by_truncating(struct store *store, int fd, const char *stored)
{
    int error = epoch_note_stub(store, stored);
    if (!error)
        error = storage->truncate(fd, 0);
    if (!error)
        error = storage->truncate(fd, STUB_LENGTH);
    if (error)
        storage->truncate(fd, STUB_LENGTH);
    int unsynced = storage->sync(fd), uncleared = epoch_note_stub(store, NULL);
    return error ? error : unsynced ? unsynced : uncleared;
}

/* A byte that is neither of a stub's is what is left of a damaged loose file, and must stay so. */
static int free_stub_block(struct location *location, int fd, const void *context)
{
    struct store *store = location->backing_dir.store;
    uint8_t start[STUB_LENGTH + 1];
    (void)context;
    if (storage->read(fd, (struct buffer){start, sizeof start}, 0) != STUB_LENGTH ||
        (start[0] != 0 && start[0] != STUB_MARK))
        return 0;
    int error = epoch_enter(store);
    if (error)
        return error;
    error = storage->punch(fd, 0, PUNCH_SIZE);
    if (error == -EOPNOTSUPP)
        error = free_block_by_truncating(store, fd, location->name.text);
    epoch_leave(store);
    return error;
}

int gather_finish(struct store *store, struct node *directory, const atomic_bool *cancel)
{
    struct listing listing = {0};
    int fd = node_open_directory(store, directory);
    if (fd < 0)
        return fd;
    pthread_mutex_lock(&store->nodes->gathering);
    int error = listing_read(fd, false, &listing);
    for (size_t i = 0; i < listing.count && !error; i++) {
        const char *stored = listing.entries[i].name;
        struct stat status;
        if (is_cancelled(cancel))
            error = -ECANCELED;
        else if (fstatat(fd, stored, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
                 status.st_size == STUB_LENGTH && status.st_blocks > 0)
            error = with_idle_file(store, directory, stored, free_stub_block, NULL);
    }
    pthread_mutex_unlock(&store->nodes->gathering);
    listing_free(&listing);
    close(fd);
    return error;
}
