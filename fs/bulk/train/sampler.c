/* A piece is kept if its size, divided by a fraction that is a hash of its place, reaches a
 * threshold, which rises whenever the list is full. It then stands for that many bytes or its own,
 * whichever is more: priority sampling, after Duffield, Lund and Thorup. */
#include "fs/bulk/train/sampler.h"

#include <stdlib.h>

#include "codec/base/list.h"
#include "codec/base/parallel.h"

/* Enough to fill the samples of several kinds with files of 1 KiB. */
#define PIECES_MAX 49152
#define PATH_BYTES_MAX (32 << 20)
#define FRACTION_BITS 40

#define PIECES(sampler) LIST_ITEMS((sampler)->list, struct sample_range)
#define PIECE_COUNT(sampler) LIST_COUNT((sampler)->list, struct sample_range)

void sampler_free(struct sampler *sampler)
{
    for (size_t i = 0; i < PIECE_COUNT(sampler); i++)
        free(PIECES(sampler)[i].path);
    sink_free(&sampler->list);
}

static uint64_t weight_of(const struct sampler *sampler, const struct sample_range *sample_range)
{
    return MAX(sample_range->size, sampler->threshold);
}

void sampler_drop(struct sampler *sampler, bool (*unwanted)(void *context, const char *path),
                  void *context)
{
    size_t kept = 0;
    for (size_t i = 0; i < PIECE_COUNT(sampler); i++) {
        struct sample_range sample_range = PIECES(sampler)[i];
        if (sample_range.priority < sampler->threshold ||
            (unwanted && unwanted(context, sample_range.path))) {
            sampler->path_bytes -= strlen(sample_range.path);
            free(sample_range.path);
        } else {
            PIECES(sampler)[kept++] = sample_range;
        }
    }
    sampler->list.size = kept * sizeof(struct sample_range);
}

static uint64_t priority_of(uint64_t path_hash, uint64_t offset, uint32_t size)
{
    uint8_t place[2 * sizeof(uint64_t)];
    for (size_t i = 0; i < sizeof(uint64_t); i++) {
        place[i] = (uint8_t)(path_hash >> (8 * i));
        place[sizeof(uint64_t) + i] = (uint8_t)(offset >> (8 * i));
    }
    uint64_t fraction = (checksum(bytes_of(place, sizeof place)) >> (64 - FRACTION_BITS)) + 1;
    return ((uint64_t)size << FRACTION_BITS) / fraction;
}

int sampler_add(struct sampler *sampler, const char *path, uint64_t offset, uint64_t size)
{
    uint64_t path_hash = checksum(bytes_of_string(path));
    for (uint64_t end = offset + size; offset < end; offset += BLOCK_TEXT_SIZE) {
        struct sample_range sample_range = {.offset = offset,
                                            .size = (uint32_t)MIN(end - offset, BLOCK_TEXT_SIZE)};
        sample_range.priority = priority_of(path_hash, offset, sample_range.size);
        if (sample_range.priority < sampler->threshold)
            continue;
        sample_range.path = strdup(path);
        if (!sample_range.path ||
            list_add(&sampler->list, &sample_range, sizeof sample_range) < 0) {
            free(sample_range.path);
            return -ENOMEM;
        }
        sampler->path_bytes += strlen(path);
        while (PIECE_COUNT(sampler) > PIECES_MAX || sampler->path_bytes > PATH_BYTES_MAX) {
            sampler->threshold += sampler->threshold / 2 + 1;
            sampler_drop(sampler, NULL, NULL);
        }
    }
    return 0;
}

uint64_t sampler_population(const struct sampler *sampler, int kind)
{
    uint64_t population = 0;
    for (size_t i = 0; i < PIECE_COUNT(sampler); i++)
        if (PIECES(sampler)[i].kind == kind)
            population += weight_of(sampler, &PIECES(sampler)[i]);
    return population;
}

/* The middle, since files often begin with a notice that is the same whatever follows. */
static size_t excerpt_start(size_t size)
{
    return size > CLUSTER_EXCERPT_SIZE ? (size - CLUSTER_EXCERPT_SIZE) / 8 * 4 : 0;
}

struct bytes excerpt_of(struct bytes sample_range)
{
    return bytes_of(sample_range.data + excerpt_start(sample_range.size),
                    MIN(sample_range.size, CLUSTER_EXCERPT_SIZE));
}

static int read_sample_range(struct opener *opener, const struct root *root,
                             const struct sample_range *sample_range, size_t start,
                             struct buffer out)
{
    struct text text;
    int result = opener_open(opener, root, sample_range->path, &text);
    if (result < 0)
        return result;
    result = text_read(&text, sample_range->offset + start, out);
    text_close(&text);
    return result;
}

/* Returns the size of the excerpt, which is 0 if it cannot be read. */
static size_t read_excerpt(struct opener *opener, const struct root *root,
                           const struct sample_range *sample_range,
                           uint8_t excerpt[CLUSTER_EXCERPT_SIZE])
{
    struct buffer out = {excerpt, MIN(sample_range->size, CLUSTER_EXCERPT_SIZE)};
    return read_sample_range(opener, root, sample_range, excerpt_start(sample_range->size), out) ==
                   0
               ? out.size
               : 0;
}

struct sorting {
    struct sampler *sampler;
    const struct root *root;
    struct job *job;
    struct clusters *clusters;
    struct opener openers[PARALLEL_WORKERS_MAX];
};

static int show_excerpts(struct sorting *sorting)
{
    int result = 0;
    for (size_t i = 0; i < PIECE_COUNT(sorting->sampler) && result == 0; i++) {
        const struct sample_range *sample_range = &PIECES(sorting->sampler)[i];
        uint8_t excerpt[CLUSTER_EXCERPT_SIZE];
        size_t size = read_excerpt(&sorting->openers[0], sorting->root, sample_range, excerpt);
        result = job_status(sorting->job);
        if (result == 0 && size > 0)
            result = clusters_add(sorting->clusters, bytes_of(excerpt, size),
                                  weight_of(sorting->sampler, sample_range));
        job_advance(sorting->job, 1);
    }
    return result;
}

static int find_kind(void *context, size_t index, unsigned worker)
{
    struct sorting *sorting = context;
    struct sample_range *sample_range = &PIECES(sorting->sampler)[index];
    uint8_t excerpt[CLUSTER_EXCERPT_SIZE];
    size_t size = read_excerpt(&sorting->openers[worker], sorting->root, sample_range, excerpt);
    sample_range->kind =
        size ? clusters_find(sorting->clusters, bytes_of(excerpt, size)) : CLUSTER_NONE;
    job_advance(sorting->job, 1);
    return job_status(sorting->job);
}

int sampler_sort(struct sampler *sampler, const struct root *root, struct job *job,
                 struct clusters *clusters)
{
    struct sorting sorting = {sampler, root, job, .clusters = clusters};
    job_stage(job, "sorting", 2 * PIECE_COUNT(sampler));
    int result = show_excerpts(&sorting);
    int kinds = result < 0 ? result : clusters_finish(clusters);
    result = kinds < 0 ? kinds : parallel_for(PIECE_COUNT(sampler), find_kind, &sorting);
    for (size_t i = 0; i < COUNT_OF(sorting.openers); i++)
        opener_close(&sorting.openers[i]);
    return result < 0 ? result : kinds;
}

static int take_sample_range(struct opener *opener, const struct root *root,
                             const struct sample_range *sample_range, struct drawn *drawn)
{
    struct buffer room = {sink_reserve(&drawn->text, sample_range->size), sample_range->size};
    if (!room.data)
        return -ENOMEM;
    if (read_sample_range(opener, root, sample_range, 0, room) < 0 ||
        bytes_all_zero(bytes_of(room.data, room.size)))
        return 0;
    drawn->text.size += room.size;
    uint32_t end = (uint32_t)drawn->text.size;
    return list_add(&drawn->ends, &end, sizeof end);
}

int sampler_draw(const struct sampler *sampler, const struct root *root, struct job *job, int kind,
                 size_t limit, struct drawn *out)
{
    uint64_t population = sampler_population(sampler, kind), passed = 0;
    double share = population > limit ? (double)limit / (double)population : 1;
    struct opener opener = {0};
    int result = 0;
    for (size_t i = 0; i < PIECE_COUNT(sampler) && result == 0; i++) {
        const struct sample_range *sample_range = &PIECES(sampler)[i];
        if (sample_range->kind != kind)
            continue;
        passed += weight_of(sampler, sample_range);
        result = job_status(job);
        if (result == 0 && (double)out->text.size < share * (double)passed &&
            out->text.size + sample_range->size <= limit)
            result = take_sample_range(&opener, root, sample_range, out);
    }
    opener_close(&opener);
    out->sample = (struct sample){sink_bytes(&out->text), LIST_ITEMS(out->ends, uint32_t),
                                  LIST_COUNT(out->ends, uint32_t)};
    return result;
}

void drawn_free(struct drawn *drawn)
{
    sink_free(&drawn->text);
    sink_free(&drawn->ends);
}
