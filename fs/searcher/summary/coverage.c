#include "fs/searcher/summary/coverage.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "codec/base/parallel.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/read/side_files.h"

/* Less text than this fits the default cache, and is summarized in a second, so it is not worth
 * disk space. Less than the small size is scanned as quickly as a summary is consulted. */
#define LARGE_TEXT_SIZE ((uint64_t)256 << 20)
#define SMALL_TEXT_SIZE ((uint64_t)4 << 20)
/* The record of a smaller source would take too much of its allowance. */
#define SOURCE_TEXT_MIN 1024
/* Yet a tiny bundle keeps its directory out of the outline. So a large store has them summarized,
 * if at that size they would be no more than one part in this many of its text. */
#define TINY_PARTS 16
/* What is stored in more of its size than this has too many grams for a filter. */
#define STORED_PERCENT_MAX 90
/* A file that is stored this much smaller than its text is mostly holes. */
#define SHRINKAGE_MAX 256
/* Nothing is written until the summary lacks one part in this many of the text. */
#define LACK_TOLERATED 100
/* Every query reads every segment, so small ones are merged when there are many. */
#define SMALL_SEGMENT_GROUPS 64
#define SMALL_SEGMENTS_MAX 8

struct coverage_measure {
    struct summary_candidate *candidates;
    struct source_reader *readers;
    const atomic_bool *cancel;
};

static bool is_word_coded(struct store *store, const struct extent *extent)
{
    const struct codebook *book;
    return extent->book && extent->kind != EXTENT_GRAMMAR &&
           side_files_codebook(store, extent->book, &book) == 0 &&
           book->traits.method == METHOD_WORD;
}

/* These two return the bytes stored. */
static uint64_t measure_bundle(struct source_reader *reader, struct summary_candidate *candidate)
{
    const struct packed_text *texts = &candidate->dir->snapshot->texts[candidate->source->first];
    uint64_t stored = 0;
    for (unsigned i = 0; i < candidate->source->count; i++) {
        if (texts[i].extent.kind == EXTENT_GRAMMAR)
            return 0;
        candidate->text_size += texts[i].size;
        candidate->word = candidate->word || is_word_coded(reader->store, &texts[i].extent);
        stored += texts[i].extent.length;
    }
    return stored;
}

static uint64_t measure_file(struct source_reader *reader, struct summary_candidate *candidate)
{
    struct extent first;
    if (source_reader_open(reader, candidate->dir, candidate->source, 0) < 0 || reader->moved ||
        reader->stored_file.status.st_ctime > time(NULL) + 1 || reader->document.size == 0 ||
        reader->document.grammar || !store_may_share(reader->store, &reader->stored_file.status) ||
        stored_file_extent(&reader->stored_file, 0, &first) < 0)
        return 0;
    candidate->text_size = reader->document.size;
    candidate->word = is_word_coded(reader->store, &first);
    return MAX(reader->stored_file.slot.live, first.length);
}

static bool is_tiny(const struct summary_candidate *candidate)
{
    return candidate->text_size < SOURCE_TEXT_MIN;
}

static int measure(void *context, size_t index, unsigned worker)
{
    struct coverage_measure *measuring = context;
    struct summary_candidate *candidate = &measuring->candidates[index];
    for (size_t i = 0; i < candidate->records.count; i++) {
        candidate->text_size += candidate->records.at[i].text_size;
        candidate->word = candidate->records.at[i].word;
    }
    if (candidate->records.count == 0 && !candidate->source->error) {
        uint64_t stored = (candidate->source->bundle ? measure_bundle : measure_file)(
            &measuring->readers[worker], candidate);
        candidate->text_size = MIN(candidate->text_size, stored * SHRINKAGE_MAX);
        if (is_tiny(candidate) ? !candidate->source->bundle
                               : stored > candidate->text_size / 100 * STORED_PERCENT_MAX)
            candidate->text_size = 0;
    }
    return cancel_error(measuring->cancel);
}

static void list_candidates(const struct scope *scope, const struct summary *old,
                            struct coverage *coverage)
{
    for (const struct scope_dir *dir = scope->dirs; dir < scope->dirs + scope->count; dir++) {
        for (uint32_t i = 0; dir->snapshot && i < dir->snapshot->source_count; i++) {
            struct source *source = &dir->snapshot->sources[i];
            struct summary_candidate *candidate = &coverage->candidates[coverage->count++];
            *candidate = (struct summary_candidate){.dir = dir, .source = source};
            struct records records = summary_records(old, source->stamp);
            if (records_are_whole(records))
                candidate->records = records;
        }
    }
}

/* Keeps the candidates that a summary is wanted for, and returns their text's size. */
static uint64_t keep_wanted(struct coverage *coverage, bool in_memory)
{
    uint64_t all = 0, wanted = 0, tiny = 0;
    for (size_t i = 0; i < coverage->count; i++) {
        const struct summary_candidate *candidate = &coverage->candidates[i];
        tiny += is_tiny(candidate) && candidate->source->bundle;
        all += is_tiny(candidate) ? 0 : candidate->text_size;
    }
    coverage->whole =
        in_memory ? all >= SMALL_TEXT_SIZE && all < LARGE_TEXT_SIZE : all >= LARGE_TEXT_SIZE;
    bool tiny_too = coverage->whole && !in_memory && tiny * SOURCE_TEXT_MIN <= all / TINY_PARTS;
    size_t kept = 0;
    for (size_t i = 0; i < coverage->count; i++) {
        struct summary_candidate candidate = coverage->candidates[i];
        if (candidate.text_size >= (tiny_too ? 1 : SOURCE_TEXT_MIN) &&
            (coverage->whole || (candidate.word && !in_memory))) {
            coverage->candidates[kept++] = candidate;
            wanted += candidate.text_size;
        }
    }
    coverage->count = kept;
    return wanted;
}

static size_t segment_of(const struct summary *summary, const struct record *record)
{
    assert(summary->segment_count > 0);
    size_t low = 0;
    for (size_t high = summary->segment_count; high - low > 1;) {
        size_t middle = low + (high - low) / 2;
        *(summary->segments[middle].first_group <= record->group ? &low : &high) = middle;
    }
    return low;
}

/* Drops the segments that are damaged, or too large for what is left of their text, or too many. */
static int choose_dropped(const struct summary *old, struct coverage *coverage)
{
    uint64_t *live = calloc(old->segment_count + 1, sizeof *live);
    if (!live)
        return -ENOMEM;
    for (size_t i = 0; i < coverage->count; i++) {
        struct records records = coverage->candidates[i].records;
        for (size_t k = 0; k < records.count; k++)
            live[segment_of(old, &records.at[k])] += records.at[k].text_size;
    }
    size_t small = 0;
    for (size_t i = 0; i < old->segment_count; i++)
        small += old->segments[i].groups < SMALL_SEGMENT_GROUPS;
    for (size_t i = 0; i < old->segment_count; i++) {
        const struct segment *segment = &old->segments[i];
        coverage->dropped[i] = segment->groups == 0 ||
                               segment->file_size > live[i] / TEXT_PER_SUMMARY_BYTE ||
                               (segment->groups < SMALL_SEGMENT_GROUPS &&
                                small > SMALL_SEGMENTS_MAX + parallel_workers()) ||
                               segment_verify(old->dir, segment) < 0;
    }
    free(live);
    return 0;
}

static void keep_uncovered(const struct summary *old, struct coverage *coverage)
{
    size_t kept = 0;
    for (size_t i = 0; i < coverage->count; i++) {
        struct summary_candidate candidate = coverage->candidates[i];
        bool covered = old && candidate.records.count > 0;
        for (size_t k = 0; covered && k < candidate.records.count; k++)
            covered = !coverage->dropped[segment_of(old, &candidate.records.at[k])];
        if (!covered) {
            coverage->candidates[kept++] = candidate;
            coverage->text_size += candidate.text_size;
        }
    }
    coverage->count = kept;
}

int coverage_find(const struct scope *scope, struct source_reader *readers,
                  const struct summary *old, enum coverage_goal goal, const atomic_bool *cancel,
                  struct coverage *out)
{
    *out = (struct coverage){.candidates = calloc(scope->source_count + 1, sizeof *out->candidates),
                             .dropped = calloc(old ? old->segment_count + 1 : 1, sizeof(bool))};
    if (!out->candidates || !out->dropped)
        return -ENOMEM;
    list_candidates(scope, goal == COVER_AFRESH ? NULL : old, out);
    struct coverage_measure measuring = {out->candidates, readers, cancel};
    int error = parallel_for(out->count, measure, &measuring);
    if (error < 0)
        return error;
    uint64_t wanted = keep_wanted(out, goal == COVER_IN_MEMORY);
    if (goal == COVER_IN_MEMORY) {
        uint64_t lacking = 0;
        for (size_t i = 0; i < out->count; i++)
            lacking += out->candidates[i].records.count ? 0 : out->candidates[i].text_size;
        out->text_size = wanted;
        out->count = lacking > wanted / LACK_TOLERATED ? out->count : 0;
        return 0;
    }
    if (old && (error = choose_dropped(old, out)) < 0)
        return error;
    keep_uncovered(old, out);
    if (out->text_size <= wanted / LACK_TOLERATED)
        out->count = 0;
    return 0;
}

void coverage_free(struct coverage *coverage)
{
    free(coverage->candidates);
    free(coverage->dropped);
}
