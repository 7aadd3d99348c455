#include "search/match/cover_finder.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "search/match/filter_scan.h"
#include "search/match/trigrams.h"

#define TILE_STRIDES 128
#define SITES_BATCH 64
#define SAMPLES 4096
/* Looking at one token takes as long as passing over this many strides. */
#define STRIDES_A_TOKEN 4
#define QUERY_EFFORT 16

struct cover_finder {
    const struct codebook *book;
    _Atomic(struct trigrams *) trigrams;
    float frequency[BYTE_VALUES]; /* of each byte within the tokens */
    size_t strides;
    struct stride {
        uint64_t starts; /* a bit for each byte of book->text at which a token starts */
        uint32_t before; /* how many tokens start in earlier strides */
    } each[];
};

struct cover_finder *cover_finder_new(const struct codebook *book)
{
    size_t size = book->starts[book->count], strides = (size + FILTER_STRIDE - 1) / FILTER_STRIDE;
    struct cover_finder *finder =
        calloc(1, sizeof(*finder) + (strides + 1) * sizeof(struct stride));
    if (!finder)
        return NULL;
    finder->book = book;
    finder->strides = strides;
    for (uint32_t rank = book->count + 1; rank-- > 0;) {
        struct stride *stride = &finder->each[book->starts[rank] / FILTER_STRIDE];
        stride->starts |= UINT64_C(1) << book->starts[rank] % FILTER_STRIDE;
        stride->before = rank;
    }
    for (size_t i = strides; i-- > 0;)
        if (!finder->each[i].starts)
            finder->each[i].before = finder->each[i + 1].before;
    for (size_t i = 0; i < SAMPLES; i++)
        finder->frequency[book->text[i * size / SAMPLES]] += 1.0f / SAMPLES;
    return finder;
}

void cover_finder_free(struct cover_finder *finder)
{
    if (finder)
        free(finder->trigrams);
    free(finder);
}

size_t cover_finder_index(struct cover_finder *finder, size_t allowance)
{
    size_t size = trigrams_size(finder->book);
    if (!finder->trigrams && size <= allowance) {
        struct trigrams *made = trigrams_new(finder->book), *none = NULL;
        if (!atomic_compare_exchange_strong(&finder->trigrams, &none, made))
            free(made);
    }
    return finder->trigrams ? size : 0;
}

size_t cover_finder_effort(const struct cover_finder *finder, size_t estimate)
{
    return QUERY_EFFORT + estimate + (finder->trigrams ? 0 : finder->strides / STRIDES_A_TOKEN);
}

static float frequency_at(const struct cover_finder *finder, const struct pattern *pattern,
                          ptrdiff_t position)
{
    struct set_members bytes;
    set_list(pattern_set(pattern, position), &bytes);
    float sum = 0;
    for (size_t i = 0; i < bytes.count; i++)
        sum += finder->frequency[bytes.each[i]];
    return sum;
}

static int count_sites(void *context, const struct trigram_site *sites, size_t count)
{
    (void)sites;
    *(size_t *)context += count;
    return 0;
}

size_t cover_finder_estimate(const struct cover_finder *finder, struct cover_query query)
{
    const struct trigrams *trigrams = finder->trigrams;
    if (trigrams) {
        size_t count = 0;
        trigrams_each(trigrams, query, count_sites, &count);
        return count;
    }
    const struct codebook *book = finder->book;
    ptrdiff_t position = (ptrdiff_t)query.position;
    float size = (float)book->starts[book->count], edge = (float)book->count / size;
    float before = edge, after = edge;
    if (query.kind != COVER_STARTING)
        before += (1 - edge) * frequency_at(finder, query.pattern, position - 1);
    if (query.kind != COVER_ENDING)
        after += (1 - edge) * frequency_at(finder, query.pattern, position + 1);
    return (size_t)(size * before * frequency_at(finder, query.pattern, position) * after);
}

struct cover_listing {
    const struct codebook *book;
    struct cover_query query;
    size_t limit;
    struct sink *covers;
    struct byte_test before, after; /* for the outer bytes of a site */
};

static int try_site(struct cover_listing *listing, uint32_t rank, size_t offset)
{
    const struct pattern *pattern = listing->query.pattern;
    struct cover cover = {rank, (int32_t)listing->query.position - (int32_t)offset};
    struct overlap overlap =
        pattern_overlap(pattern, cover.start, codebook_token(listing->book, rank));
    if (pattern_agreement(pattern, overlap.position, overlap.text, overlap.size) < overlap.size)
        return 0;
    if (LIST_COUNT(*listing->covers, struct cover) >= listing->limit)
        return -E2BIG;
    list_add(listing->covers, &cover, sizeof(cover));
    return sink_error(listing->covers);
}

static inline bool may_fit(struct byte_test test, uint8_t byte)
{
    return (byte == 0) | ((byte & test.mask) == test.value);
}

/* Each site that is left is two cache misses, which overlap only if they are asked for early. */
static int try_sites(void *context, const struct trigram_site *sites, size_t count)
{
    struct cover_listing *listing = context;
    const struct codebook *book = listing->book;
    struct byte_test before = listing->before, after = listing->after;
    int error = 0;
    for (size_t next = 0; next < count && error == 0;) {
        const struct trigram_site *left[SITES_BATCH];
        size_t kept = 0;
        for (; next < count && kept < SITES_BATCH; next++) {
            left[kept] = &sites[next];
            kept += (size_t)may_fit(before, sites[next].before) &
                    (size_t)may_fit(after, sites[next].after);
        }
        for (size_t i = 0; i < kept; i++)
            __builtin_prefetch(book->text + book->starts[site_rank(*left[i])]);
        for (size_t i = 0; i < kept && error == 0; i++)
            error = try_site(listing, site_rank(*left[i]), left[i]->offset);
    }
    return error;
}

static int try_stride(const struct cover_finder *finder, struct cover_listing *listing,
                      size_t stride, uint64_t bits)
{
    const uint32_t *starts = finder->book->starts;
    uint32_t next = finder->each[stride].before;
    int error = 0;
    for (; bits && error == 0; bits &= bits - 1) {
        size_t at = stride * FILTER_STRIDE + (size_t)__builtin_ctzll(bits);
        if (at >= starts[finder->book->count])
            break;
        while (starts[next] <= at)
            next++;
        error = try_site(listing, next - 1, at - starts[next - 1]);
    }
    return error;
}

/* Tries each byte that fits the position and has, on each side, the right byte or a token's edge.
 */
static int pass_over_tokens(const struct cover_finder *finder, struct cover_listing *listing)
{
    struct cover_query query = listing->query;
    struct byte_test tests[3];
    for (ptrdiff_t i = 0; i < 3; i++)
        tests[i] = pattern_byte_test(query.pattern, (ptrdiff_t)query.position + i - 1);
    uint64_t may_extend_back = query.kind == COVER_STARTING ? 0 : UINT64_MAX;
    uint64_t may_extend_on = query.kind == COVER_ENDING ? 0 : UINT64_MAX;
    uint64_t bits[3][TILE_STRIDES], carry = 0;
    for (size_t first = 0; first < finder->strides; first += TILE_STRIDES) {
        size_t count = MIN(TILE_STRIDES, finder->strides - first);
        for (size_t i = 0; i < 3; i++)
            scan_for_byte(finder->book->text + first * FILTER_STRIDE + (i == 2), count,
                          tests[i].mask, tests[i].value, bits[i]);
        const struct stride *stride = &finder->each[first];
        for (size_t i = 0; i < count; i++, stride++) {
            uint64_t ends = stride->starts >> 1 | stride[1].starts << 63;
            uint64_t found = (stride->starts | ((bits[0][i] << 1 | carry) & may_extend_back)) &
                             bits[1][i] & (ends | (bits[2][i] & may_extend_on));
            carry = bits[0][i] >> 63;
            int error = found ? try_stride(finder, listing, first + i, found) : 0;
            if (error)
                return error;
        }
    }
    return 0;
}

ssize_t cover_finder_list(const struct cover_finder *finder, struct cover_query query, size_t limit,
                          struct sink *covers)
{
    assert(query.position < query.pattern->head);
    ptrdiff_t position = (ptrdiff_t)query.position;
    struct cover_listing listing = {
        .book = finder->book,
        .query = query,
        .limit = limit,
        .covers = covers,
        .before = pattern_byte_test(query.pattern, position - SITE_REACH),
        .after = pattern_byte_test(query.pattern, position + SITE_REACH)};
    const struct trigrams *trigrams = finder->trigrams;
    covers->size = 0;
    int error = trigrams ? trigrams_each(trigrams, query, try_sites, &listing)
                         : pass_over_tokens(finder, &listing);
    return error ? error : (ssize_t)LIST_COUNT(*covers, struct cover);
}
