/* A range is kept if its size, divided by a fraction that is a hash of its place, reaches a
 * threshold, which rises whenever the list is full. It then stands for that many bytes or its own,
 * whichever is more: priority sampling, after Duffield, Lund and Thorup. */
#include "fs/bulk/train/sampler.h"

#include <assert.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "codec/base/parallel.h"

/* Enough to fill the samples of several kinds with files of 1 KiB. */
#define RANGES_MAX 49152
#define PATH_BYTES_MAX (32 << 20)
#define FRACTION_BITS 40

#define RANGES(sampler) LIST_ITEMS((sampler)->list, struct sample_range)
#define RANGE_COUNT(sampler) LIST_COUNT((sampler)->list, struct sample_range)

void sampler_free(struct sampler *sampler)
{
    for (size_t i = 0; i < RANGE_COUNT(sampler); i++)
        free(RANGES(sampler)[i].path);
    sink_free(&sampler->list);
}

static uint64_t weight_of(const struct sampler *sampler, const struct sample_range *range)
{
    return MAX(range->size, sampler->threshold);
}

void sampler_drop(struct sampler *sampler, bool (*unwanted)(void *context, const char *path),
                  void *context)
{
    size_t kept = 0;
    for (size_t i = 0; i < RANGE_COUNT(sampler); i++) {
        struct sample_range range = RANGES(sampler)[i];
        if (range.priority < sampler->threshold || (unwanted && unwanted(context, range.path))) {
            sampler->path_bytes -= strlen(range.path);
            free(range.path);
        } else {
            RANGES(sampler)[kept++] = range;
        }
    }
    sampler->list.size = kept * sizeof(struct sample_range);
}

static uint64_t priority_of(uint64_t path_hash, uint64_t offset, uint32_t size)
{
    uint8_t position[2 * sizeof(uint64_t)];
    for (size_t i = 0; i < sizeof(uint64_t); i++) {
        position[i] = (uint8_t)(path_hash >> (8 * i));
        position[sizeof(uint64_t) + i] = (uint8_t)(offset >> (8 * i));
    }
    uint64_t fraction = (checksum(bytes_of(position, sizeof position)) >> (64 - FRACTION_BITS)) + 1;
    return ((uint64_t)size << FRACTION_BITS) / fraction;
}

int sampler_add(struct sampler *sampler, const char *path, uint64_t offset, uint64_t size)
{
    assert(offset % BLOCK_TEXT_SIZE == 0);
    uint64_t path_hash = checksum(bytes_of_string(path));
    for (uint64_t end = offset + size; offset < end; offset += BLOCK_TEXT_SIZE) {
        struct sample_range range = {.offset = offset,
                                     .size = (uint32_t)MIN(end - offset, BLOCK_TEXT_SIZE)};
        range.priority = priority_of(path_hash, offset, range.size);
        if (range.priority < sampler->threshold)
            continue;
        range.path = strdup(path);
        if (!range.path || list_add(&sampler->list, &range, sizeof range) < 0) {
            free(range.path);
            return -ENOMEM;
        }
        sampler->path_bytes += strlen(path);
        while (RANGE_COUNT(sampler) > RANGES_MAX || sampler->path_bytes > PATH_BYTES_MAX) {
            sampler->threshold += sampler->threshold / 2 + 1;
            sampler_drop(sampler, NULL, NULL);
        }
    }
    return 0;
}

uint64_t sampler_population(const struct sampler *sampler, int kind)
{
    uint64_t population = 0;
    for (size_t i = 0; i < RANGE_COUNT(sampler); i++)
        if (RANGES(sampler)[i].kind == kind)
            population += weight_of(sampler, &RANGES(sampler)[i]);
    return population;
}

/* The middle, since files often begin with a notice that is the same whatever follows. */
static size_t excerpt_start(size_t size)
{
    return size > CLUSTER_EXCERPT_SIZE ? (size - CLUSTER_EXCERPT_SIZE) / 8 * 4 : 0;
}

struct bytes excerpt_of(struct bytes range)
{
    return bytes_of(range.data + excerpt_start(range.size), MIN(range.size, CLUSTER_EXCERPT_SIZE));
}

static int read_range(struct file_text_opener *opener, const struct tree_root *root,
                      const struct sample_range *range, size_t start, struct buffer out)
{
    struct file_text text;
    int error = file_text_opener_open(opener, root, range->path, &text);
    if (error < 0)
        return error;
    error = file_text_read(&text, range->offset + start, out);
    file_text_close(&text);
    return error;
}

/* Returns the size of the excerpt, which is 0 if it cannot be read. */
static size_t read_excerpt(struct file_text_opener *opener, const struct tree_root *root,
                           const struct sample_range *range, uint8_t excerpt[CLUSTER_EXCERPT_SIZE])
{
    struct buffer out = {excerpt, MIN(range->size, CLUSTER_EXCERPT_SIZE)};
    return read_range(opener, root, range, excerpt_start(range->size), out) == 0 ? out.size : 0;
}

struct kind_sorter {
    struct sampler *sampler;
    const struct tree_root *root;
    struct job *job;
    struct clusters *clusters;
    struct file_text_opener openers[PARALLEL_WORKERS_MAX];
};

static int add_excerpts(struct kind_sorter *sorter)
{
    int error = 0;
    for (size_t i = 0; i < RANGE_COUNT(sorter->sampler) && error == 0; i++) {
        const struct sample_range *range = &RANGES(sorter->sampler)[i];
        uint8_t excerpt[CLUSTER_EXCERPT_SIZE];
        size_t size = read_excerpt(&sorter->openers[0], sorter->root, range, excerpt);
        error = job_cancel_error(sorter->job);
        if (error == 0 && size > 0)
            error = clusters_add(sorter->clusters, bytes_of(excerpt, size),
                                 weight_of(sorter->sampler, range));
        job_advance(sorter->job, 1);
    }
    return error;
}

static int find_kind(void *context, size_t index, unsigned worker)
{
    struct kind_sorter *sorter = context;
    struct sample_range *range = &RANGES(sorter->sampler)[index];
    uint8_t excerpt[CLUSTER_EXCERPT_SIZE];
    size_t size = read_excerpt(&sorter->openers[worker], sorter->root, range, excerpt);
    range->kind = size ? clusters_find(sorter->clusters, bytes_of(excerpt, size)) : CLUSTER_NONE;
    job_advance(sorter->job, 1);
    return job_cancel_error(sorter->job);
}

int sampler_sort(struct sampler *sampler, const struct tree_root *root, struct job *job,
                 struct clusters *clusters)
{
    struct kind_sorter sorter = {sampler, root, job, .clusters = clusters};
    job_stage(job, "sorting", 2 * RANGE_COUNT(sampler));
    int error = add_excerpts(&sorter);
    int kinds = error < 0 ? error : clusters_finish(clusters);
    error = kinds < 0 ? kinds : parallel_for(RANGE_COUNT(sampler), find_kind, &sorter);
    for (size_t i = 0; i < COUNT_OF(sorter.openers); i++)
        file_text_opener_close(&sorter.openers[i]);
    return error < 0 ? error : kinds;
}

static int take_range(struct file_text_opener *opener, const struct tree_root *root,
                      const struct sample_range *range, struct drawn_sample *drawn)
{
    struct buffer room = {sink_reserve(&drawn->text, range->size), range->size};
    if (!room.data)
        return -ENOMEM;
    if (read_range(opener, root, range, 0, room) < 0 ||
        bytes_all_zero(bytes_of(room.data, room.size)))
        return 0;
    drawn->text.size += room.size;
    uint32_t end = (uint32_t)drawn->text.size;
    return list_add(&drawn->ends, &end, sizeof end);
}

int sampler_draw(const struct sampler *sampler, const struct tree_root *root, struct job *job,
                 int kind, size_t limit, struct drawn_sample *out)
{
    uint64_t population = sampler_population(sampler, kind), passed = 0;
    double share = population > limit ? (double)limit / (double)population : 1;
    struct file_text_opener opener = {0};
    int error = 0;
    for (size_t i = 0; i < RANGE_COUNT(sampler) && error == 0; i++) {
        const struct sample_range *range = &RANGES(sampler)[i];
        if (range->kind != kind)
            continue;
        passed += weight_of(sampler, range);
        error = job_cancel_error(job);
        if (error == 0 && (double)out->text.size < share * (double)passed &&
            out->text.size + range->size <= limit)
            error = take_range(&opener, root, range, out);
    }
    file_text_opener_close(&opener);
    out->sample = (struct sample){sink_bytes(&out->text), LIST_ITEMS(out->ends, uint32_t),
                                  LIST_COUNT(out->ends, uint32_t)};
    return error;
}

void drawn_sample_free(struct drawn_sample *drawn)
{
    sink_free(&drawn->text);
    sink_free(&drawn->ends);
}
