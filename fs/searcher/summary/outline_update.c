/* Makes the outline, from directories that cannot change without its showing in their status. */
#include <dirent.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "codec/base/parallel.h"
#include "fs/searcher/summary/outline.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"

/* Nothing is written until the outline lacks one directory in this many. */
#define LACK_TOLERATED 100
/* A file system that keeps no fractions of seconds may count in twos. */
#define COARSEST_TICK_SECONDS 2

struct outline_record {
    uint64_t stamp; /* 0 for a directory that is left out */
    struct sink stored;
};

struct outline_builder {
    struct store *store;
    const struct scope *scope;
    const struct summary *summary;
    const atomic_bool *cancel;
    struct timespec clock; /* any change from now on gets at least this time */
    struct outline old;
    struct outline_record *records; /* for each directory of the scope */
    atomic_size_t outlined, lacking;
};

/* Also the files that a member hides, since overwriting one in place can bring it into view. */
static bool list_names(int dir, struct sink *files, struct sink *directories)
{
    struct listing listing;
    bool known = listing_read(dir, false, &listing) == 0;
    for (size_t i = 0; known && i < listing.count; i++) {
        const struct listing_entry *entry = &listing.entries[i];
        known = entry->type != DT_UNKNOWN;
        if (entry->type == DT_REG || entry->type == DT_DIR)
            sink_put(entry->type == DT_REG ? files : directories, entry->name,
                     strlen(entry->name) + 1);
    }
    listing_free(&listing);
    return known && !files->failed && !directories->failed;
}

static bool is_summarized(const struct summary *summary, const struct snapshot *snapshot)
{
    for (uint32_t i = 0; i < snapshot->source_count; i++) {
        if (!records_are_whole(summary_records(summary, snapshot->sources[i].stamp)))
            return false;
    }
    return true;
}

/* The view is read after the stamps are taken, so that it is no older than they say. */
static bool list_sources(const struct summary *summary, struct backing_dir *backing_dir,
                         struct sink *sources)
{
    struct snapshot *snapshot = NULL;
    bool whole =
        snapshot_read(backing_dir, true, &snapshot) == 0 && is_summarized(summary, snapshot);
    for (uint32_t i = 0; whole && i < snapshot->source_count; i++)
        sink_put_int(sources, snapshot->sources[i].stamp, 8);
    snapshot_release(snapshot);
    return whole && !sources->failed;
}

static bool is_known(const struct outline *old, const struct outlined_dir *dir)
{
    const struct outlined_dir *known = outline_find(old, dir->stamp);
    return known && known->files_stamp == dir->files_stamp &&
           bytes_equal(known->sources, dir->sources);
}

static void record_dir(struct outline_builder *builder, struct backing_dir *backing_dir,
                       const struct stat *status, struct outline_record *record)
{
    struct sink files = {0}, directories = {0}, sources = {0};
    struct outlined_dir dir = {.stamp = outline_stamp(builder->store, status)};
    struct timespec latest = status->st_ctim;
    bool fit = list_names(backing_dir->fd, &files, &directories);
    if (fit)
        dir.files_stamp = outline_files_stamp(backing_dir->fd, sink_bytes(&files), &latest);
    if (fit && (dir.files_stamp != 0 || files.size == 0) &&
        time_compare(latest, builder->clock) < 0 &&
        list_sources(builder->summary, backing_dir, &sources)) {
        dir.sources = sink_bytes(&sources);
        dir.files = sink_bytes(&files);
        dir.directories = sink_bytes(&directories);
        outline_put_dir(&dir, &record->stored);
        record->stamp = record->stored.failed ? 0 : dir.stamp;
        builder->outlined++;
        builder->lacking += !is_known(&builder->old, &dir);
    }
    sink_free(&files);
    sink_free(&directories);
    sink_free(&sources);
}

static int outline_dir(void *context, size_t index, unsigned worker)
{
    (void)worker;
    struct outline_builder *builder = context;
    const struct scope_dir *dir = &builder->scope->dirs[index];
    struct backing_dir backing_dir;
    struct stat status;
    if (dir->snapshot && dir->snapshot->stamps_by_status &&
        is_summarized(builder->summary, dir->snapshot) &&
        backing_dir_open(builder->store, dir->path, &backing_dir) == 0) {
        if (fstat(backing_dir.fd, &status) == 0 && store_may_share(builder->store, &status))
            record_dir(builder, &backing_dir, &status, &builder->records[index]);
        backing_dir_close(&backing_dir);
    }
    return cancel_error(builder->cancel);
}

static int compare_records(const void *a, const void *b)
{
    uint64_t first = ((const struct outline_record *)a)->stamp,
             second = ((const struct outline_record *)b)->stamp;
    return (first > second) - (first < second);
}

static int save(const struct outline_builder *builder)
{
    struct sink records = {0}, file = {0};
    qsort(builder->records, builder->scope->count, sizeof *builder->records, compare_records);
    for (size_t i = 0; i < builder->scope->count; i++) {
        if (builder->records[i].stamp)
            sink_put(&records, builder->records[i].stored.data, builder->records[i].stored.size);
    }
    outline_put_file(sink_bytes(&records), &file);
    int error = records.failed || file.failed
                    ? -ENOMEM
                    : store_save_private(builder->store, builder->summary->dir, OUTLINE_NAME,
                                         sink_bytes(&file));
    sink_free(&records);
    sink_free(&file);
    return error;
}

int outline_update(struct store *store, const struct scope *scope, const struct summary *summary,
                   const atomic_bool *cancel)
{
    struct outline_builder builder = {store, scope, summary, .cancel = cancel};
    /* This is the clock that a local file system reads. */
    int error = error_of(clock_gettime(CLOCK_REALTIME_COARSE, &builder.clock));
    if (error || !(builder.records = calloc(scope->count, sizeof *builder.records)))
        return error ? error : -ENOMEM;
    if (store->inner.st_ctim.tv_nsec == 0)
        builder.clock.tv_sec -= COARSEST_TICK_SECONDS;
    bool damaged = outline_load(summary->dir, &builder.old) == -EBADMSG;
    error = parallel_for(scope->count, outline_dir, &builder);
    if (!error && (damaged || builder.lacking > builder.outlined / LACK_TOLERATED))
        error = save(&builder);
    for (size_t i = 0; i < scope->count; i++)
        sink_free(&builder.records[i].stored);
    free(builder.records);
    outline_free(&builder.old);
    return error;
}
