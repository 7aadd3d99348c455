/* A piece is kept if its size, divided by a fraction that is a hash of its place, reaches a
 * threshold, which rises whenever the list is full. It then stands for that many bytes or its own,
 * whichever is more: priority sampling, after Duffield, Lund and Thorup. */
#include "fs/store/bulk/pieces.h"

#include <stdlib.h>

#include "codec/parallel.h"
#include "fs/store/bulk/list.h"

/* Enough to fill the samples of several kinds with files of 1 KiB. */
#define PIECES_MAX 49152
#define PATH_BYTES_MAX (32 << 20)
#define FRACTION_BITS 40

#define PIECES(pieces) LIST_ITEMS((pieces)->list, struct piece)
#define PIECE_COUNT(pieces) LIST_COUNT((pieces)->list, struct piece)

void pieces_free(struct pieces *pieces)
{
    for (size_t i = 0; i < PIECE_COUNT(pieces); i++)
        free(PIECES(pieces)[i].path);
    sink_free(&pieces->list);
}

static uint64_t weight_of(const struct pieces *pieces, const struct piece *piece)
{
    return MAX(piece->size, pieces->threshold);
}

void pieces_drop(struct pieces *pieces, bool (*unwanted)(void *context, const char *path),
                 void *context)
{
    size_t kept = 0;
    for (size_t i = 0; i < PIECE_COUNT(pieces); i++) {
        struct piece piece = PIECES(pieces)[i];
        if (piece.priority < pieces->threshold || (unwanted && unwanted(context, piece.path))) {
            pieces->path_bytes -= strlen(piece.path);
            free(piece.path);
        } else {
            PIECES(pieces)[kept++] = piece;
        }
    }
    pieces->list.size = kept * sizeof(struct piece);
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

int pieces_add(struct pieces *pieces, const char *path, uint64_t offset, uint64_t size)
{
    uint64_t path_hash = checksum(bytes_of_string(path));
    for (uint64_t end = offset + size; offset < end; offset += BLOCK_TEXT_SIZE) {
        struct piece piece = {.offset = offset,
                              .size = (uint32_t)MIN(end - offset, BLOCK_TEXT_SIZE)};
        piece.priority = priority_of(path_hash, offset, piece.size);
        if (piece.priority < pieces->threshold)
            continue;
        piece.path = strdup(path);
        if (!piece.path || list_add(&pieces->list, &piece, sizeof piece) < 0) {
            free(piece.path);
            return -ENOMEM;
        }
        pieces->path_bytes += strlen(path);
        while (PIECE_COUNT(pieces) > PIECES_MAX || pieces->path_bytes > PATH_BYTES_MAX) {
            pieces->threshold += pieces->threshold / 2 + 1;
            pieces_drop(pieces, NULL, NULL);
        }
    }
    return 0;
}

uint64_t pieces_population(const struct pieces *pieces, int kind)
{
    uint64_t population = 0;
    for (size_t i = 0; i < PIECE_COUNT(pieces); i++)
        if (PIECES(pieces)[i].kind == kind)
            population += weight_of(pieces, &PIECES(pieces)[i]);
    return population;
}

/* The middle, since files often begin with a notice that is the same whatever follows. */
static size_t excerpt_start(size_t size)
{
    return size > CLUSTER_EXCERPT_SIZE ? (size - CLUSTER_EXCERPT_SIZE) / 8 * 4 : 0;
}

struct bytes excerpt_of(struct bytes piece)
{
    return bytes_of(piece.data + excerpt_start(piece.size), MIN(piece.size, CLUSTER_EXCERPT_SIZE));
}

static int read_piece(struct opener *opener, const struct root *root, const struct piece *piece,
                      size_t start, struct buffer out)
{
    struct text text;
    int result = opener_open(opener, root, piece->path, &text);
    if (result < 0)
        return result;
    result = text_read(&text, piece->offset + start, out);
    text_close(&text);
    return result;
}

/* Returns the size of the excerpt, which is 0 if it cannot be read. */
static size_t read_excerpt(struct opener *opener, const struct root *root,
                           const struct piece *piece, uint8_t excerpt[CLUSTER_EXCERPT_SIZE])
{
    struct buffer out = {excerpt, MIN(piece->size, CLUSTER_EXCERPT_SIZE)};
    return read_piece(opener, root, piece, excerpt_start(piece->size), out) == 0 ? out.size : 0;
}

struct sorting {
    struct pieces *pieces;
    const struct root *root;
    struct job *job;
    struct clusters *clusters;
    struct opener openers[PARALLEL_WORKERS_MAX];
};

static int show_excerpts(struct sorting *sorting)
{
    int result = 0;
    for (size_t i = 0; i < PIECE_COUNT(sorting->pieces) && result == 0; i++) {
        const struct piece *piece = &PIECES(sorting->pieces)[i];
        uint8_t excerpt[CLUSTER_EXCERPT_SIZE];
        size_t size = read_excerpt(&sorting->openers[0], sorting->root, piece, excerpt);
        result = job_status(sorting->job);
        if (result == 0 && size > 0)
            result = clusters_add(sorting->clusters, bytes_of(excerpt, size),
                                  weight_of(sorting->pieces, piece));
        job_advance(sorting->job, 1);
    }
    return result;
}

static int find_kind(void *context, size_t index, unsigned worker)
{
    struct sorting *sorting = context;
    struct piece *piece = &PIECES(sorting->pieces)[index];
    uint8_t excerpt[CLUSTER_EXCERPT_SIZE];
    size_t size = read_excerpt(&sorting->openers[worker], sorting->root, piece, excerpt);
    piece->kind = size ? clusters_find(sorting->clusters, bytes_of(excerpt, size)) : CLUSTER_NONE;
    job_advance(sorting->job, 1);
    return job_status(sorting->job);
}

int pieces_sort(struct pieces *pieces, const struct root *root, struct job *job,
                struct clusters *clusters)
{
    struct sorting sorting = {pieces, root, job, .clusters = clusters};
    job_stage(job, "sorting", 2 * PIECE_COUNT(pieces));
    int result = show_excerpts(&sorting);
    int kinds = result < 0 ? result : clusters_settle(clusters);
    result = kinds < 0 ? kinds : parallel_for(PIECE_COUNT(pieces), find_kind, &sorting);
    for (size_t i = 0; i < COUNT_OF(sorting.openers); i++)
        opener_close(&sorting.openers[i]);
    return result < 0 ? result : kinds;
}

static int take_piece(struct opener *opener, const struct root *root, const struct piece *piece,
                      struct drawn *drawn)
{
    struct buffer room = {sink_reserve(&drawn->text, piece->size), piece->size};
    if (!room.data)
        return -ENOMEM;
    if (read_piece(opener, root, piece, 0, room) < 0 ||
        bytes_all_zero(bytes_of(room.data, room.size)))
        return 0;
    drawn->text.size += room.size;
    uint32_t end = (uint32_t)drawn->text.size;
    return list_add(&drawn->ends, &end, sizeof end);
}

int pieces_draw(const struct pieces *pieces, const struct root *root, struct job *job, int kind,
                size_t limit, struct drawn *out)
{
    uint64_t population = pieces_population(pieces, kind), passed = 0;
    double share = population > limit ? (double)limit / (double)population : 1;
    struct opener opener = {0};
    int result = 0;
    for (size_t i = 0; i < PIECE_COUNT(pieces) && result == 0; i++) {
        const struct piece *piece = &PIECES(pieces)[i];
        if (piece->kind != kind)
            continue;
        passed += weight_of(pieces, piece);
        result = job_status(job);
        if (result == 0 && (double)out->text.size < share * (double)passed &&
            out->text.size + piece->size <= limit)
            result = take_piece(&opener, root, piece, out);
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
