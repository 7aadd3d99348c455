#include "fs/searcher/summary/summary.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "codec/base/parallel.h"
#include "fs/searcher/summary/outline.h"
#include "fs/searcher/summary/segment_builder.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/replica.h"
#include "fs/store/disk/state_file.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/read/side_files.h"

#define CLOCK_NAME "clock"
/* Linux moves the file systems' clock on every 1 to 10 milliseconds. */
#define TICK_WAITS 12
#define TICK_WAIT_US 1000
#define COARSEST_TICK_SECONDS 2
/* Another replica's summary is removed once that has written nothing for this long. */
#define ABANDONED_SECONDS (30 * 24 * 3600)
/* Each thread takes this much text at a time, so that a group's files are neighbours. */
#define RUN_TEXT_SIZE ((uint64_t)8 << 20)

struct summary_update {
    struct store *store;
    const atomic_bool *cancel;
    void (*progress)(void *context, uint64_t done, uint64_t total);
    void *context;

    struct source_reader *readers;
    struct sink kept; /* the segments of a summary in memory */
    size_t allowance; /* for those */
    const struct summary *old;
    struct scope *scope;
    struct coverage coverage;
    int dir;
    size_t *runs; /* where each run of candidates starts, and the last ends */
    struct segment_builder *builders[PARALLEL_WORKERS_MAX];
    atomic_ullong done;
};

/* Held to write in the summary's directory, whose unfinished files have fixed names. */
static pthread_mutex_t writing = PTHREAD_MUTEX_INITIALIZER;

static int remove_segment(int dir, uint64_t id)
{
    char name[SEGMENT_NAME_SIZE];
    segment_name(id, name);
    int error = storage->remove(dir, name, false);
    return error == -ENOENT ? 0 : error;
}

static int save_segment(void *context, uint64_t id, struct bytes segment)
{
    struct summary_update *update = context;
    char name[SEGMENT_NAME_SIZE];
    segment_name(id, name);
    pthread_mutex_lock(&writing);
    int error = store_save_private(update->store, update->dir, name, segment);
    for (size_t i = 0; update->old && i < update->old->segment_count; i++)
        update->coverage.dropped[i] &= update->old->segments[i].id != id;
    pthread_mutex_unlock(&writing);
    return error;
}

/* Waits for the next tick, so that the files written just now are older than the answer. */
static int read_clock(struct summary_update *update, struct timespec *clock)
{
    pthread_mutex_lock(&writing);
    int fd = store_create_private(update->store, update->dir, CLOCK_NAME);
    struct stat first = {0}, now = {0};
    int error = fd < 0 ? fd : error_of(fstat(fd, &first));
    for (int i = 0; error == 0 && i < TICK_WAITS; i++) {
        usleep(TICK_WAIT_US);
        error = storage->set_times(fd, NULL, NULL);
        if (error == 0)
            error = error_of(fstat(fd, &now));
        if (now.st_mtim.tv_nsec != first.st_mtim.tv_nsec)
            break;
    }
    *clock = now.st_mtim;
    if (fd >= 0) {
        close(fd);
        int removal = storage->remove(update->dir, CLOCK_NAME, false);
        error = error < 0 ? error : removal;
    }
    pthread_mutex_unlock(&writing);
    return error;
}

static int summarize_run(void *context, size_t run, unsigned worker)
{
    struct summary_update *update = context;
    int error = 0;
    for (size_t i = update->runs[run]; error == 0 && i < update->runs[run + 1]; i++) {
        const struct summary_candidate *candidate = &update->coverage.candidates[i];
        error = segment_builder_add(update->builders[worker], &update->readers[worker], candidate);
        update->done += candidate->text_size;
        if (update->progress && worker == 0)
            update->progress(update->context, update->done, update->coverage.text_size);
    }
    return error;
}

static size_t cut_runs(const struct coverage *coverage, size_t *runs)
{
    size_t count = 0;
    uint64_t text_size = RUN_TEXT_SIZE;
    for (size_t i = 0; i < coverage->count; text_size += coverage->candidates[i++].text_size) {
        if (text_size >= RUN_TEXT_SIZE) {
            runs[count++] = i;
            text_size = 0;
        }
    }
    runs[count] = coverage->count;
    return count;
}

static int summarize_all(struct summary_update *update,
                         const struct segment_builder_options *options)
{
    update->runs = calloc(update->coverage.count + 1, sizeof *update->runs);
    int error = update->runs ? 0 : -ENOMEM;
    for (unsigned i = 0; error == 0 && i < parallel_workers(); i++) {
        if (!(update->builders[i] = segment_builder_new(options)))
            error = -ENOMEM;
    }
    if (error == 0)
        error = parallel_for(cut_runs(&update->coverage, update->runs), summarize_run, update);
    for (unsigned i = 0; i < parallel_workers(); i++) {
        if (error == 0)
            error = segment_builder_flush(update->builders[i]);
        segment_builder_free(update->builders[i]);
    }
    free(update->runs);
    return error;
}

static int build_on_disk(struct summary_update *update)
{
    update->dir = store_open_inner(update->store, summary_name(update->store->replica).text, true);
    if (update->dir < 0)
        return update->dir;
    struct segment_builder_options options = {.lean = !update->coverage.whole,
                                              .cancel = update->cancel,
                                              .save = save_segment,
                                              .context = update};
    int error = read_clock(update, &options.clock);
    if (error == 0)
        error = summarize_all(update, &options);
    close(update->dir);
    return error;
}

static int keep_segment(void *context, uint64_t id, struct bytes stored)
{
    struct summary_update *update = context;
    struct segment segment;
    pthread_mutex_lock(&writing);
    int error =
        sink_reserve(&update->kept, sizeof segment) ? segment_keep(&segment, id, stored) : -ENOMEM;
    if (error == 0)
        list_add(&update->kept, &segment, sizeof segment);
    pthread_mutex_unlock(&writing);
    return error;
}

/* Nothing may be written to read the file system's clock, but a local one follows ours to within
 * a tick, or two seconds if it keeps no fractions. Waiting that out covers what was just written.
 */
static int build_in_memory(struct summary_update *update)
{
    if (update->coverage.text_size / TEXT_PER_SUMMARY_BYTE +
            update->coverage.count * sizeof(struct record) >
        update->allowance)
        return 0;
    struct segment_builder_options options = {
        .clock = time_now(), .cancel = update->cancel, .save = keep_segment, .context = update};
    if (update->store->inner.st_ctim.tv_nsec == 0)
        options.clock.tv_sec -= COARSEST_TICK_SECONDS;
    else
        usleep(2 * TICK_WAITS * TICK_WAIT_US);
    return summarize_all(update, &options);
}

/* Finds what is to be summarized, and builds that. */
static int run_update(struct summary_update *update, enum coverage_goal goal)
{
    static const struct caller everyone = {0};
    struct store *store = update->store;
    struct catalog *catalog = NULL;
    side_files_enter(store);
    update->readers = source_readers_new(store, NULL, &everyone);
    int error = update->readers ? catalog_new(store, false, &catalog) : -ENOMEM;
    if (error == 0)
        error = scope_gather(store, catalog, "", &everyone, update->cancel, NULL, &update->scope);
    if (error == 0)
        error = coverage_find(update->scope, update->readers, update->old, goal, update->cancel,
                              &update->coverage);
    if (error == 0 && update->coverage.count > 0)
        error = goal == COVER_IN_MEMORY ? build_in_memory(update) : build_on_disk(update);
    source_readers_free(update->readers);
    side_files_leave(store);
    catalog_free(catalog);
    return error;
}

int summary_make_in_memory(struct store *store, const struct summary *old, size_t allowance,
                           const atomic_bool *cancel, struct summary **out)
{
    struct summary_update update = {store, cancel, .allowance = allowance, .old = old};
    int error = storage_is_remote(store->root_fd) ? 0 : run_update(&update, COVER_IN_MEMORY);
    *out = NULL;
    if (error == 0 && update.kept.size > 0)
        error = summary_of_segments(-1, &update.kept, out);
    for (size_t i = 0; i < LIST_COUNT(update.kept, struct segment); i++)
        segment_free(&LIST_ITEMS(update.kept, struct segment)[i]);
    sink_free(&update.kept);
    coverage_free(&update.coverage);
    scope_release(update.scope);
    return error;
}

static int drop_segments(const struct summary_update *update)
{
    const struct summary *old = update->old;
    size_t dropped = 0;
    int error = 0;
    for (size_t i = 0; error == 0 && i < old->segment_count; i++) {
        if (update->coverage.dropped[i]) {
            error = remove_segment(old->dir, old->segments[i].id);
            dropped++;
        }
    }
    bool is_empty = dropped == old->segment_count && update->coverage.count == 0;
    return error == 0 && is_empty ? summary_remove(update->store) : error;
}

static int update_outline(const struct summary_update *update, struct summary *old)
{
    struct summary *summary;
    int error = summary_load(update->store, old, &summary);
    if (error < 0)
        return error == -ENOENT ? 0 : error;
    error = outline_update(update->store, update->scope, summary, update->cancel);
    summary_release(summary);
    return error;
}

/* Whatever keeps one from being removed, it does no harm. */
static void remove_other(void *store, const char *name, const struct stat *status)
{
    (void)status;
    store_remove_inner(store, name);
}

static void remove_if_abandoned(void *context, const char *name, const struct stat *status)
{
    struct store *store = context;
    struct name state;
    struct stat written;
    snprintf(state.text, sizeof state.text, STATE_NAME "%s", name + strlen(SUMMARY_DIRECTORY));
    if (fstatat(store->inner_fd, state.text, &written, AT_SYMLINK_NOFOLLOW) < 0)
        written = *status;
    if (MAX(status->st_mtime, written.st_mtime) < time(NULL) - ABANDONED_SECONDS)
        remove_other(store, name, status);
}

int summary_update(struct store *store, bool afresh, const atomic_bool *cancel,
                   void (*progress)(void *context, uint64_t done, uint64_t total), void *context)
{
    if (!store->writable)
        return -EROFS;
    struct summary *old = NULL;
    int error = store_remove_inner(store, SUMMARY_DIRECTORY);
    if (error == 0)
        error = summary_load(store, NULL, &old);
    if (error < 0 && error != -ENOENT)
        return error;
    struct summary_update update = {store, cancel, progress, context, .old = old};
    error = run_update(&update, afresh ? COVER_AFRESH : COVER_WHAT_LACKS);
    if (error == 0 && old)
        error = drop_segments(&update);
    if (error == 0)
        error = update_outline(&update, old);
    if (error == 0)
        error = summaries_of_others(store, afresh ? remove_other : remove_if_abandoned, store);
    coverage_free(&update.coverage);
    scope_release(update.scope);
    summary_release(old);
    return error;
}

int summary_verify(struct store *store, bool repair)
{
    struct summary *summary;
    int error = summary_load(store, NULL, &summary);
    if (error < 0)
        return error == -ENOENT ? 0 : error;
    int damaged = 0;
    for (size_t i = 0; error == 0 && i < summary->segment_count; i++) {
        const struct segment *segment = &summary->segments[i];
        if (segment->outdated)
            continue;
        error = segment->groups == 0 ? -EBADMSG : segment_verify(summary->dir, segment);
        if (error == -EBADMSG || error == -EIO) {
            damaged++;
            error = repair ? remove_segment(summary->dir, segment->id) : 0;
        } else if (error == -ENOENT) {
            error = 0; /* the writer has replaced it */
        }
    }
    struct outline outline;
    if (outline_load(summary->dir, &outline) == -EBADMSG) {
        damaged++;
        if (error == 0 && repair)
            error = storage->remove(summary->dir, OUTLINE_NAME, false);
    }
    outline_free(&outline);
    summary_release(summary);
    return error < 0 ? error : damaged;
}

int summary_remove(struct store *store)
{
    pthread_mutex_lock(&writing);
    int error = store_remove_inner(store, summary_name(store->replica).text);
    pthread_mutex_unlock(&writing);
    return error;
}
