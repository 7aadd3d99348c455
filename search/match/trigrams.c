#include "search/match/trigrams.h"

#include <stdlib.h>

#include "search/match/byte_sets.h"

/* Neighbours are told apart by their low five bits only, which also folds the case of ASCII. */
#define EDGE 32
#define NEIGHBOURS (EDGE + 1)
#define LISTS (BYTE_VALUES * NEIGHBOURS * NEIGHBOURS)
/* A codebook with more token text than this gets no index, which would take six times as much. */
#define TEXT_MAX (4u << 20)

struct trigrams {
    uint32_t starts[LISTS + 2];
    struct trigram_site sites[];
};

static size_t list_of(unsigned before, unsigned byte, unsigned after)
{
    return (byte * NEIGHBOURS + before) * NEIGHBOURS + after;
}

static size_t list_at(struct bytes token, size_t offset)
{
    return list_of(offset > 0 ? token.data[offset - 1] % EDGE : EDGE, token.data[offset],
                   offset + 1 < token.size ? token.data[offset + 1] % EDGE : EDGE);
}

static struct trigram_site site_at(uint32_t rank, struct bytes token, size_t offset)
{
    return (struct trigram_site){(uint16_t)rank, (uint8_t)(rank >> 16), (uint8_t)offset,
                                 offset >= SITE_REACH ? token.data[offset - SITE_REACH] : 0,
                                 offset + SITE_REACH < token.size ? token.data[offset + SITE_REACH]
                                                                  : 0};
}

size_t trigrams_size(const struct codebook *book)
{
    return sizeof(struct trigrams) + book->starts[book->count] * sizeof(struct trigram_site);
}

struct trigrams *trigrams_new(const struct codebook *book)
{
    struct trigrams *trigrams =
        book->starts[book->count] > TEXT_MAX ? NULL : calloc(1, trigrams_size(book));
    if (!trigrams)
        return NULL;
    /* Counts are kept two places up and cursors one, so that the cursors end up as the starts. */
    for (uint32_t rank = 0; rank < book->count; rank++) {
        struct bytes token = codebook_token(book, rank);
        for (size_t i = 0; i < token.size; i++)
            trigrams->starts[list_at(token, i) + 2]++;
    }
    for (size_t i = 1; i < COUNT_OF(trigrams->starts); i++)
        trigrams->starts[i] += trigrams->starts[i - 1];
    for (uint32_t rank = 0; rank < book->count; rank++) {
        struct bytes token = codebook_token(book, rank);
        for (size_t i = 0; i < token.size; i++)
            trigrams->sites[trigrams->starts[list_at(token, i) + 1]++] = site_at(rank, token, i);
    }
    return trigrams;
}

/* A bit for each neighbour that a token may have at a position. */
static uint64_t neighbours(const struct pattern *pattern, ptrdiff_t position, bool only_edge)
{
    uint64_t folded = 0;
    if (!only_edge) {
        struct byte_set set = pattern_set(pattern, position);
        folded = set.bits[0] | set.bits[1] | set.bits[2] | set.bits[3];
    }
    return UINT64_C(1) << EDGE | (uint32_t)(folded | folded >> EDGE);
}

int trigrams_each(const struct trigrams *trigrams, struct cover_query query,
                  int (*visit)(void *context, const struct trigram_site *sites, size_t count),
                  void *context)
{
    ptrdiff_t position = (ptrdiff_t)query.position;
    struct set_members bytes;
    set_list(pattern_set(query.pattern, position), &bytes);
    uint64_t befores = neighbours(query.pattern, position - 1, query.kind == COVER_STARTING);
    uint64_t afters = neighbours(query.pattern, position + 1, query.kind == COVER_ENDING);
    for (size_t i = 0; i < bytes.count; i++) {
        for (uint64_t before = befores; before; before &= before - 1) {
            /* Lists of consecutive neighbours lie end to end. */
            for (uint64_t after = afters; after;) {
                unsigned first = (unsigned)__builtin_ctzll(after);
                unsigned lists = (unsigned)__builtin_ctzll(~(after >> first));
                const uint32_t *start =
                    &trigrams
                         ->starts[list_of((unsigned)__builtin_ctzll(before), bytes.each[i], first)];
                int result = visit(context, trigrams->sites + *start, start[lists] - *start);
                if (result)
                    return result;
                after &= UINT64_MAX << (first + lists);
            }
        }
    }
    return 0;
}
