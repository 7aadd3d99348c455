#include "fs/searcher/summary/summary.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/searcher/summary/segment_builder.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/read/side_files.h"

#define CLOCK_NAME "clock"
/* Linux moves the file systems' clock on every 1 to 10 milliseconds. */
#define TICK_WAITS 12
#define TICK_WAIT_US 1000
#define COARSEST_TICK_SECONDS 2
/* Each thread takes this much text at a time, so that a group's files are neighbours. */
#define RUN_TEXT_SIZE ((uint64_t)8 << 20)

struct update {
    struct store *store;
    const atomic_bool *cancel;
    void (*progress)(void *context, uint64_t done, uint64_t total);
    void *context;

    struct reader *readers;
    struct sink kept; /* the segments of a summary in memory */
    size_t allowance; /* for those */
    const struct summary *old;
    struct coverage coverage;
    int dir;
    size_t *runs; /* where each run of subjects starts, and the last ends */
    struct segment_builder *segment_builders[PARALLEL_WORKERS_MAX];
    atomic_ullong done;
};

/* Held to write in the summary's directory, whose unfinished files have fixed names. */
static pthread_mutex_t writing = PTHREAD_MUTEX_INITIALIZER;

static int remove_segment(int dir, uint64_t id)
{
    char name[SEGMENT_NAME_SIZE];
    segment_name(id, name);
    int status = storage->remove(dir, name, false);
    return status == -ENOENT ? 0 : status;
}

static int save_segment(void *context, uint64_t id, struct bytes segment)
{
    struct update *update = context;
    char name[SEGMENT_NAME_SIZE];
    segment_name(id, name);
    pthread_mutex_lock(&writing);
    int status = store_save_private(update->store, update->dir, name, segment);
    for (size_t i = 0; update->old && i < update->old->segment_count; i++)
        update->coverage.dropped[i] &= update->old->segments[i].id != id;
    pthread_mutex_unlock(&writing);
    return status;
}

/* Waits for the next tick, so that the files written just now are older than the answer. */
static int read_clock(struct update *update, struct timespec *clock)
{
    pthread_mutex_lock(&writing);
    int fd = store_create_private(update->store, update->dir, CLOCK_NAME);
    struct stat first = {0}, now = {0};
    int status = fd < 0 ? fd : status_of(fstat(fd, &first));
    for (int i = 0; status == 0 && i < TICK_WAITS; i++) {
        usleep(TICK_WAIT_US);
        status = storage->set_times(fd, NULL, NULL);
        if (status == 0)
            status = status_of(fstat(fd, &now));
        if (now.st_mtim.tv_nsec != first.st_mtim.tv_nsec)
            break;
    }
    *clock = now.st_mtim;
    if (fd >= 0) {
        close(fd);
        int removal = storage->remove(update->dir, CLOCK_NAME, false);
        status = status < 0 ? status : removal;
    }
    pthread_mutex_unlock(&writing);
    return status;
}

static int segment_builder_run(void *context, size_t run, unsigned worker)
{
    struct update *update = context;
    int status = 0;
    for (size_t i = update->runs[run]; status == 0 && i < update->runs[run + 1]; i++) {
        const struct subject *subject = &update->coverage.subjects[i];
        status = segment_builder_add(update->segment_builders[worker], &update->readers[worker],
                                     subject);
        update->done += subject->text_size;
        if (update->progress && worker == 0)
            update->progress(update->context, update->done, update->coverage.text_size);
    }
    return status;
}

static size_t cut_runs(const struct coverage *coverage, size_t *runs)
{
    size_t count = 0;
    uint64_t text_size = RUN_TEXT_SIZE;
    for (size_t i = 0; i < coverage->count; text_size += coverage->subjects[i++].text_size) {
        if (text_size >= RUN_TEXT_SIZE) {
            runs[count++] = i;
            text_size = 0;
        }
    }
    runs[count] = coverage->count;
    return count;
}

static int segment_builder_all(struct update *update, const struct segment_builder_options *options)
{
    update->runs = calloc(update->coverage.count + 1, sizeof *update->runs);
    int status = update->runs ? 0 : -ENOMEM;
    for (unsigned i = 0; status == 0 && i < parallel_workers(); i++) {
        if (!(update->segment_builders[i] = segment_builder_new(options)))
            status = -ENOMEM;
    }
    if (status == 0)
        status =
            parallel_for(cut_runs(&update->coverage, update->runs), segment_builder_run, update);
    for (unsigned i = 0; i < parallel_workers(); i++) {
        if (status == 0)
            status = segment_builder_flush(update->segment_builders[i]);
        segment_builder_free(update->segment_builders[i]);
    }
    free(update->runs);
    return status;
}

static int build_on_disk(struct update *update)
{
    update->dir = store_open_inner(update->store, SUMMARY_DIRECTORY, true);
    if (update->dir < 0)
        return update->dir;
    struct segment_builder_options options = {.lean = !update->coverage.whole,
                                              .cancel = update->cancel,
                                              .save = save_segment,
                                              .context = update};
    int status = read_clock(update, &options.clock);
    if (status == 0)
        status = segment_builder_all(update, &options);
    close(update->dir);
    return status;
}

static int keep_segment(void *context, uint64_t id, struct bytes stored)
{
    struct update *update = context;
    struct segment segment;
    pthread_mutex_lock(&writing);
    int status =
        sink_reserve(&update->kept, sizeof segment) ? segment_keep(&segment, id, stored) : -ENOMEM;
    if (status == 0)
        sink_put(&update->kept, &segment, sizeof segment);
    pthread_mutex_unlock(&writing);
    return status;
}

/* Nothing may be written to read the file system's clock, but a local one follows ours to within
 * a tick, or two seconds if it keeps no fractions. Waiting that out covers what was just written.
 */
static int build_in_memory(struct update *update)
{
    if (update->coverage.text_size / TEXT_A_SUMMARY_BYTE +
            update->coverage.count * sizeof(struct record) >
        update->allowance)
        return 0;
    struct segment_builder_options options = {
        .clock = time_now(), .cancel = update->cancel, .save = keep_segment, .context = update};
    if (update->store->inner.st_ctim.tv_nsec == 0)
        options.clock.tv_sec -= COARSEST_TICK_SECONDS;
    else
        usleep(2 * TICK_WAITS * TICK_WAIT_US);
    return segment_builder_all(update, &options);
}

/* Finds what is to be summarized, and builds that. */
static int run_update(struct update *update, enum coverage_goal goal)
{
    static const struct caller everyone = {0};
    struct store *store = update->store;
    struct catalog *catalog = NULL;
    struct scope *scope = NULL;
    side_files_enter(store);
    update->readers = readers_new(store, NULL, &everyone);
    int status = update->readers ? catalog_new(&catalog) : -ENOMEM;
    if (status == 0)
        status = scope_gather(store, catalog, "", &everyone, update->cancel, &scope);
    if (status == 0)
        status = coverage_find(scope, update->readers, update->old, goal, update->cancel,
                               &update->coverage);
    if (status == 0 && update->coverage.count > 0)
        status = goal == COVER_IN_MEMORY ? build_in_memory(update) : build_on_disk(update);
    readers_free(update->readers);
    side_files_leave(store);
    scope_release(scope);
    catalog_free(catalog);
    return status;
}

int summary_make_in_memory(struct store *store, const struct summary *old, size_t allowance,
                           const atomic_bool *cancel, struct summary **out)
{
    struct update update = {store, cancel, .allowance = allowance, .old = old};
    int status = storage_is_remote(store->root_fd) ? 0 : run_update(&update, COVER_IN_MEMORY);
    *out = NULL;
    if (status == 0 && update.kept.size > 0)
        status = summary_of_segments(-1, &update.kept, out);
    for (size_t i = 0; i < update.kept.size / sizeof(struct segment); i++)
        segment_free((struct segment *)update.kept.data + i);
    sink_free(&update.kept);
    coverage_free(&update.coverage);
    return status;
}

static int drop_segments(const struct update *update)
{
    const struct summary *old = update->old;
    size_t dropped = 0;
    int status = 0;
    for (size_t i = 0; status == 0 && i < old->segment_count; i++) {
        if (update->coverage.dropped[i]) {
            status = remove_segment(old->dir, old->segments[i].id);
            dropped++;
        }
    }
    bool is_empty = dropped == old->segment_count && update->coverage.count == 0;
    return status == 0 && is_empty ? summary_remove(update->store) : status;
}

int summary_update(struct store *store, bool afresh, const atomic_bool *cancel,
                   void (*progress)(void *context, uint64_t done, uint64_t total), void *context)
{
    if (!store->writable)
        return -EROFS;
    struct summary *old = NULL;
    int status = summary_load(store, NULL, &old);
    if (status < 0 && status != -ENOENT)
        return status;
    struct update update = {store, cancel, progress, context, .old = old};
    status = run_update(&update, afresh ? COVER_AFRESH : COVER_WHAT_LACKS);
    if (status == 0 && old)
        status = drop_segments(&update);
    coverage_free(&update.coverage);
    summary_release(old);
    return status;
}

int summary_verify(struct store *store, bool repair)
{
    struct summary *summary;
    int status = summary_load(store, NULL, &summary);
    if (status < 0)
        return status == -ENOENT ? 0 : status;
    int damaged = 0;
    for (size_t i = 0; status == 0 && i < summary->segment_count; i++) {
        const struct segment *segment = &summary->segments[i];
        status = segment->groups == 0 ? -EBADMSG : segment_verify(summary->dir, segment);
        if (status == -EBADMSG || status == -EIO) {
            damaged++;
            status = repair ? remove_segment(summary->dir, segment->id) : 0;
        } else if (status == -ENOENT) {
            status = 0; /* the writer has replaced it */
        }
    }
    summary_release(summary);
    return status < 0 ? status : damaged;
}

int summary_remove(struct store *store)
{
    pthread_mutex_lock(&writing);
    int error = store_remove_inner(store, SUMMARY_DIRECTORY);
    pthread_mutex_unlock(&writing);
    return error;
}
