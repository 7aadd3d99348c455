#include "fs/searcher/summary/probe.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/cancel.h"
#include "codec/base/parallel.h"
#include "fs/searcher/source/snapshot.h"

struct probe_work {
    struct summary_probe *probe;
    struct query *query;
    uint64_t chosen;
    const atomic_bool *cancel;
};

/* One segment, open. */
struct open_segment {
    const struct segment *segment;
    uint64_t chosen; /* encodings that any group may be in */
    int fd;
    struct sink room;
};

/* Whether all the bytes that a needle accepts at a place count as the same byte in a gram. */
static bool folds_to_one(const struct needle *needle, size_t at)
{
    if (!needle->sets)
        return true;
    struct byte_set alike = {0};
    byte_set_add(&alike, needle->text.data[at] | GRAM_FOLD);
    byte_set_add(&alike, needle->text.data[at] & ~GRAM_FOLD);
    for (size_t i = 0; i < COUNT_OF(alike.bits); i++) {
        if (needle->sets[at].bits[i] & ~alike.bits[i])
            return false;
    }
    return true;
}

/* Clears holds[g] for each group in which the needle does not start. */
static int test_needle(struct open_segment *opened, const struct needle *needle, bool *holds)
{
    int error = 0;
    size_t usable = 0;
    if (needle->odd) {
        for (size_t group = 0; group < opened->segment->groups; group++)
            holds[group] &= (opened->segment->encodings[group] & HOLDS_ODD_SPELLING) != 0;
    }
    for (size_t at = 0; error == 0 && at < MIN(needle->text.size, GRAM_REACH); at++) {
        usable = folds_to_one(needle, at) ? usable + 1 : 0;
        if (!memchr(holds, true, opened->segment->groups))
            break;
        if (usable >= GRAM_SIZE)
            error = segment_test(opened->segment, opened->fd,
                                 gram_hash(needle->text.data + at + 1 - GRAM_SIZE), &opened->room,
                                 holds);
    }
    return error;
}

/* Sets possible[g] for each group with text of this encoding in which the term may be. */
static int test_encoding(struct open_segment *opened, struct query *query, size_t term,
                         enum encoding encoding, bool *possible)
{
    const struct segment *segment = opened->segment;
    bool open[SEGMENT_GROUPS_MAX], holds[SEGMENT_GROUPS_MAX];
    for (size_t group = 0; group < segment->groups; group++)
        open[group] =
            !possible[group] && encoding_in(encoding, segment->encodings[group] | opened->chosen);
    if (!memchr(open, true, segment->groups))
        return 0;
    const struct needle *needles;
    int count = query_required(query, term, encoding, &needles);
    for (int i = 0; i < (count < 0 ? 1 : count); i++) {
        memcpy(holds, open, segment->groups);
        int error = count < 0 ? 0 : test_needle(opened, &needles[i], holds);
        if (error < 0)
            return error;
        for (size_t group = 0; group < segment->groups; group++)
            possible[group] |= holds[group];
    }
    return 0;
}

static int probe_segment(void *context, size_t index, unsigned worker)
{
    (void)worker;
    const struct probe_work *work = context;
    const struct summary *summary = work->probe->summary;
    const struct segment *segment = &summary->segments[index];
    struct open_segment opened = {.segment = segment, .chosen = work->chosen, .fd = -1};
    if (!segment->memory && (opened.fd = segment_open(summary->dir, segment)) < 0)
        return 0;
    uint32_t *lacks = work->probe->lacks + segment->first_group;
    uint64_t encodings = work->chosen;
    for (size_t group = 0; group < segment->groups; group++)
        encodings |= segment->encodings[group];
    int error = 0;
    for (size_t term = 0; error == 0 && term < query_terms(work->query); term++) {
        bool possible[SEGMENT_GROUPS_MAX] = {0};
        for (uint64_t left = encodings & ENCODINGS_ALL; error == 0 && left; left &= left - 1)
            error = test_encoding(&opened, work->query, term, encoding_first(left), possible);
        for (size_t group = 0; error == 0 && group < segment->groups; group++)
            lacks[group] |= (uint32_t)!possible[group] << term;
    }
    sink_free(&opened.room);
    if (opened.fd >= 0)
        close(opened.fd);
    return cancel_error(work->cancel);
}

void probe_init(struct summary_probe *probe, const struct summary *summary, struct query *query,
                uint64_t chosen, const atomic_bool *cancel)
{
    probe->lacks = summary ? calloc(summary->groups + 1, sizeof *probe->lacks) : NULL;
    probe->summary = probe->lacks ? summary : NULL;
    if (!probe->summary)
        return;
    parallel_for(summary->segment_count, probe_segment,
                 &(struct probe_work){probe, query, chosen, cancel});
    size_t ruled_out = 0;
    for (size_t group = 0; group < summary->groups; group++)
        ruled_out += probe->lacks[group] != 0;
    probe->rules_out_most = ruled_out > summary->groups / 2;
}

void probe_destroy(struct summary_probe *probe)
{
    free(probe->lacks);
}

uint32_t probe_bundle(const struct summary_probe *probe, uint64_t stamp)
{
    struct records records = summary_records(probe->summary, stamp);
    uint64_t files = 0;
    for (const struct record *record = records.at; records.count-- > 0; record++) {
        if (probe->lacks[record->group] && record->end <= BUNDLE_FILES_MAX)
            files |= (UINT64_C(1) << record->end) - (UINT64_C(1) << record->first);
    }
    return (uint32_t)files;
}

bool probe_source(const struct summary_probe *probe, uint64_t stamp)
{
    struct records records = summary_records(probe->summary, stamp);
    uint32_t lacked_by_all = UINT32_MAX;
    for (size_t i = 0; i < records.count; i++)
        lacked_by_all &= probe->lacks[records.at[i].group];
    return lacked_by_all && records_are_whole(records);
}

uint64_t probe_blocks(const struct summary_probe *probe, struct records records, uint64_t *first,
                      uint64_t end)
{
    size_t low = 0;
    for (size_t high = records.count; high - low > 1;) {
        size_t middle = low + (high - low) / 2;
        *(records.at[middle].first <= *first ? &low : &high) = middle;
    }
    for (size_t i = low; i < records.count && records.at[i].first < end; i++) {
        const struct record *record = &records.at[i];
        if (!probe->lacks[record->group])
            continue;
        if (record->first > *first)
            return record->first;
        *first = MAX(*first, MIN(record->end, end));
    }
    return end;
}
