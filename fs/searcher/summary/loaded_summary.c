#include "fs/searcher/summary/loaded_summary.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/searcher/source/snapshot.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/replica.h"
#include "fs/store/disk/storage.h"

/* Forged files cannot take more memory than this allows. It is enough for some 10 TB of text. */
#define SEGMENTS_MAX 100000
#define RECORDS_MAX ((size_t)1 << 26)

static bool parse_name(const char *name, uint64_t *id)
{
    char again[SEGMENT_NAME_SIZE];
    *id = strtoull(name, NULL, 16);
    segment_name(*id, again);
    return strcmp(name, again) == 0;
}

static int compare_records(const void *first, const void *second)
{
    const struct record *a = first, *b = second;
    if (a->stamp != b->stamp)
        return a->stamp < b->stamp ? -1 : 1;
    return (a->first > b->first) - (a->first < b->first);
}

static size_t bucket_of(const struct summary *summary, uint64_t stamp)
{
    return stamp >> (64 - summary->bucket_bits);
}

/* Stamps are hashes, so spreading the records over buckets nearly sorts them. */
static int arrange(struct summary *summary, const struct record *records, size_t count)
{
    summary->bucket_bits = 1;
    while (count >> summary->bucket_bits > 1)
        summary->bucket_bits++;
    size_t buckets = (size_t)1 << summary->bucket_bits;
    uint32_t *starts = summary->buckets = calloc(buckets + 1, sizeof *starts);
    summary->records = malloc((count + 1) * sizeof *records);
    if (!starts || !summary->records)
        return -ENOMEM;
    summary->record_count = count;
    for (size_t i = 0; i < count; i++)
        starts[bucket_of(summary, records[i].stamp)]++;
    for (size_t i = 1; i <= buckets; i++)
        starts[i] += starts[i - 1];
    for (size_t i = count; i-- > 0;)
        summary->records[--starts[bucket_of(summary, records[i].stamp)]] = records[i];
    for (size_t i = 0; i < buckets; i++)
        qsort(summary->records + starts[i], starts[i + 1] - starts[i], sizeof *records,
              compare_records);
    return 0;
}

/* Loads the tables of summary->segments, of which only the ids or the memory are known. */
static int load_segments(struct summary *summary)
{
    struct sink records = {0};
    int error = 0;
    for (size_t i = 0; error == 0 && i < summary->segment_count; i++) {
        struct segment *segment = &summary->segments[i];
        segment->first_group = summary->groups;
        error = LIST_COUNT(records, struct record) > RECORDS_MAX
                    ? -EFBIG
                    : segment_load(summary->dir, segment, &records);
        if (error < 0)
            segment->groups = 0;
        summary->groups += segment->groups;
        /* The writer has replaced it. Those that follow are not loaded yet, so one can move up. */
        if (error == -ENOENT)
            summary->segments[i--] = summary->segments[--summary->segment_count];
        if (error == -EBADMSG || error == -EIO || error == -ENOENT)
            error = 0;
    }
    if (error == 0)
        error = arrange(summary, LIST_ITEMS(records, struct record),
                        LIST_COUNT(records, struct record));
    sink_free(&records);
    return error;
}

/* A damaged segment that is made again has the same name, but is another file. */
static uint64_t listing_checksum(const struct listing *listing, const struct stat *directory)
{
    uint64_t sum = stamp_of(directory);
    for (size_t i = 0; i < listing->count; i++)
        sum = stamp_mix(sum, checksum(bytes_of_string(listing->entries[i].name)));
    return sum;
}

static void summary_free(struct summary *summary)
{
    for (size_t i = 0; i < summary->segment_count; i++)
        segment_free(&summary->segments[i]);
    free(summary->segments);
    free(summary->records);
    free(summary->buckets);
    free(summary);
}

int summary_of_segments(int dir, struct sink *segments, struct summary **out)
{
    struct summary parts = {.references = 1,
                            .dir = dir,
                            .segments = LIST_ITEMS(*segments, struct segment),
                            .segment_count = LIST_COUNT(*segments, struct segment)};
    struct summary *summary = segments->failed ? NULL : malloc(sizeof *summary);
    if (!summary)
        return -ENOMEM;
    *summary = parts;
    *segments = (struct sink){0};
    int error = load_segments(summary);
    if (error < 0)
        summary_free(summary);
    else
        *out = summary;
    return error;
}

static int summary_new(int dir, const struct listing *listing, uint64_t sum, struct summary **out)
{
    struct sink segments = {0};
    for (size_t i = 0; i < MIN(listing->count, SEGMENTS_MAX); i++) {
        struct segment segment = {0};
        if (parse_name(listing->entries[i].name, &segment.id))
            list_add(&segments, &segment, sizeof segment);
    }
    int error = summary_of_segments(dir, &segments, out);
    if (error == 0)
        (*out)->listing = sum;
    sink_free(&segments);
    return error;
}

static int load_named(struct store *store, const char *name, struct summary *known,
                      struct summary **out)
{
    int dir = store_open_inner(store, name, false);
    if (dir < 0)
        return dir;
    struct listing listing = {0};
    struct stat directory = {0};
    int error = error_of(fstat(dir, &directory));
    if (error == 0)
        error = listing_read(dir, false, &listing);
    uint64_t sum = listing_checksum(&listing, &directory);
    bool is_known = error == 0 && known && known->listing == sum;
    if (is_known) {
        known->references++;
        *out = known;
    } else if (error == 0) {
        error = summary_new(dir, &listing, sum, out);
    }
    if (is_known || error < 0)
        close(dir);
    listing_free(&listing);
    return error;
}

int summary_load(struct store *store, struct summary *known, struct summary **out)
{
    return load_named(store, summary_name(store->replica).text, known, out);
}

int summaries_of_others(struct store *store,
                        void (*visit)(void *context, const char *name, const struct stat *status),
                        void *context)
{
    struct listing listing = {0};
    int dir = storage_open_directory(store->inner_fd, ".");
    int error = dir < 0 ? dir : listing_read(dir, false, &listing);
    for (size_t i = 0; i < listing.count; i++) {
        const char *name = listing.entries[i].name, *dash = strchr(name, '-');
        uint32_t replica = dash ? (uint32_t)strtoul(dash + 1, NULL, 16) : store->replica;
        struct stat status;
        if (replica != store->replica && strcmp(name, summary_name(replica).text) == 0 &&
            fstatat(dir, name, &status, AT_SYMLINK_NOFOLLOW) == 0)
            visit(context, name, &status);
    }
    listing_free(&listing);
    if (dir >= 0)
        close(dir);
    return error;
}

struct latest_summary {
    struct name name;
    time_t mtime;
};

static void note_latest(void *context, const char *name, const struct stat *status)
{
    struct latest_summary *latest = context;
    if (!latest->name.text[0] || status->st_mtime > latest->mtime) {
        snprintf(latest->name.text, sizeof latest->name.text, "%s", name);
        latest->mtime = status->st_mtime;
    }
}

int summary_load_any(struct store *store, struct summary *known, struct summary **out)
{
    struct latest_summary latest = {0};
    int error = summary_load(store, known, out);
    if (error == -ENOENT && summaries_of_others(store, note_latest, &latest) == 0 &&
        latest.name.text[0])
        error = load_named(store, latest.name.text, known, out);
    return error;
}

void summary_release(struct summary *summary)
{
    if (summary && --summary->references == 0) {
        if (summary->dir >= 0)
            close(summary->dir);
        summary_free(summary);
    }
}

struct records summary_records(const struct summary *summary, uint64_t stamp)
{
    struct records found = {0};
    if (!summary)
        return found;
    const uint32_t *bucket = &summary->buckets[bucket_of(summary, stamp)];
    for (uint32_t i = bucket[0]; i < bucket[1] && summary->records[i].stamp <= stamp; i++) {
        if (summary->records[i].stamp == stamp && found.count++ == 0)
            found.at = &summary->records[i];
    }
    return found;
}

bool records_are_whole(struct records records)
{
    uint32_t covered = 0;
    for (size_t i = 0; i < records.count && records.at[i].first <= covered; i++)
        covered = MAX(covered, records.at[i].end);
    return records.count > 0 && covered == records.at[0].items;
}
