#include "search/match/lexicon.h"

#include <errno.h>
#include <stdlib.h>

#include "search/match/scan.h"
#include "search/match/trigrams.h"

#define TILE_STRIDES 128
#define SITES_BATCH 64
#define SAMPLES 4096
/* Looking at one token takes as long as passing over this many strides. */
#define STRIDES_A_TOKEN 4
#define QUESTION_EFFORT 16

struct lexicon {
    const struct codebook *book;
    _Atomic(struct trigrams *) trigrams;
    float frequency[BYTE_VALUES]; /* of each byte within the tokens */
    size_t strides;
    struct stride {
        uint64_t starts; /* a bit for each byte of book->text at which a token starts */
        uint32_t before; /* how many tokens start in earlier strides */
    } each[];
};

struct lexicon *lexicon_new(const struct codebook *book)
{
    size_t size = book->starts[book->count], strides = (size + FILTER_STRIDE - 1) / FILTER_STRIDE;
    struct lexicon *lexicon = calloc(1, sizeof(*lexicon) + (strides + 1) * sizeof(struct stride));
    if (!lexicon)
        return NULL;
    lexicon->book = book;
    lexicon->strides = strides;
    for (uint32_t rank = book->count + 1; rank-- > 0;) {
        struct stride *stride = &lexicon->each[book->starts[rank] / FILTER_STRIDE];
        stride->starts |= UINT64_C(1) << book->starts[rank] % FILTER_STRIDE;
        stride->before = rank;
    }
    for (size_t i = strides; i-- > 0;)
        if (!lexicon->each[i].starts)
            lexicon->each[i].before = lexicon->each[i + 1].before;
    for (size_t i = 0; i < SAMPLES; i++)
        lexicon->frequency[book->text[i * size / SAMPLES]] += 1.0f / SAMPLES;
    return lexicon;
}

void lexicon_free(struct lexicon *lexicon)
{
    if (lexicon)
        free(lexicon->trigrams);
    free(lexicon);
}

size_t lexicon_index(struct lexicon *lexicon, size_t allowance)
{
    size_t size = trigrams_size(lexicon->book);
    if (!lexicon->trigrams && size <= allowance) {
        struct trigrams *made = trigrams_new(lexicon->book), *none = NULL;
        if (!atomic_compare_exchange_strong(&lexicon->trigrams, &none, made))
            free(made);
    }
    return lexicon->trigrams ? size : 0;
}

size_t lexicon_effort(const struct lexicon *lexicon, size_t estimate)
{
    return QUESTION_EFFORT + estimate +
           (lexicon->trigrams ? 0 : lexicon->strides / STRIDES_A_TOKEN);
}

static float frequency_at(const struct lexicon *lexicon, const struct pattern *pattern,
                          ptrdiff_t position)
{
    struct members bytes;
    set_list(pattern_set(pattern, position), &bytes);
    float sum = 0;
    for (size_t i = 0; i < bytes.count; i++)
        sum += lexicon->frequency[bytes.each[i]];
    return sum;
}

static int count_sites(void *context, const struct site *sites, size_t count)
{
    (void)sites;
    *(size_t *)context += count;
    return 0;
}

size_t lexicon_estimate(const struct lexicon *lexicon, struct question question)
{
    const struct trigrams *trigrams = lexicon->trigrams;
    if (trigrams) {
        size_t count = 0;
        trigrams_each(trigrams, question, count_sites, &count);
        return count;
    }
    const struct codebook *book = lexicon->book;
    ptrdiff_t position = (ptrdiff_t)question.position;
    float size = (float)book->starts[book->count], edge = (float)book->count / size;
    float before = edge, after = edge;
    if (question.kind != COVER_STARTING)
        before += (1 - edge) * frequency_at(lexicon, question.pattern, position - 1);
    if (question.kind != COVER_ENDING)
        after += (1 - edge) * frequency_at(lexicon, question.pattern, position + 1);
    return (size_t)(size * before * frequency_at(lexicon, question.pattern, position) * after);
}

struct answer {
    const struct codebook *book;
    struct question question;
    size_t limit;
    struct sink *covers;
    struct probe before, after; /* for the outer bytes of a site */
};

static int try_site(struct answer *answer, uint32_t rank, size_t offset)
{
    const struct pattern *pattern = answer->question.pattern;
    struct cover cover = {rank, (int32_t)answer->question.position - (int32_t)offset};
    struct overlap overlap =
        pattern_overlap(pattern, cover.start, codebook_token(answer->book, rank));
    if (pattern_agreement(pattern, overlap.position, overlap.text, overlap.size) < overlap.size)
        return 0;
    if (answer->covers->size / sizeof(cover) >= answer->limit)
        return -E2BIG;
    sink_put(answer->covers, &cover, sizeof(cover));
    return sink_status(answer->covers);
}

static inline bool may_fit(struct probe probe, uint8_t byte)
{
    return (byte == 0) | ((byte & probe.mask) == probe.value);
}

/* Each site that is left is two cache misses, which overlap only if they are asked for early. */
static int try_sites(void *context, const struct site *sites, size_t count)
{
    struct answer *answer = context;
    const struct codebook *book = answer->book;
    struct probe before = answer->before, after = answer->after;
    int result = 0;
    for (size_t next = 0; next < count && result == 0;) {
        const struct site *left[SITES_BATCH];
        size_t kept = 0;
        for (; next < count && kept < SITES_BATCH; next++) {
            left[kept] = &sites[next];
            kept += (size_t)may_fit(before, sites[next].before) &
                    (size_t)may_fit(after, sites[next].after);
        }
        for (size_t i = 0; i < kept; i++)
            __builtin_prefetch(book->text + book->starts[site_rank(*left[i])]);
        for (size_t i = 0; i < kept && result == 0; i++)
            result = try_site(answer, site_rank(*left[i]), left[i]->offset);
    }
    return result;
}

static int try_stride(const struct lexicon *lexicon, struct answer *answer, size_t stride,
                      uint64_t bits)
{
    const uint32_t *starts = lexicon->book->starts;
    uint32_t next = lexicon->each[stride].before;
    int result = 0;
    for (; bits && result == 0; bits &= bits - 1) {
        size_t at = stride * FILTER_STRIDE + (size_t)__builtin_ctzll(bits);
        if (at >= starts[lexicon->book->count])
            break;
        while (starts[next] <= at)
            next++;
        result = try_site(answer, next - 1, at - starts[next - 1]);
    }
    return result;
}

/* Tries each byte that fits the position and has, on each side, the right byte or a token's edge.
 */
static int pass_over_tokens(const struct lexicon *lexicon, struct answer *answer)
{
    struct question question = answer->question;
    struct probe probes[3];
    for (ptrdiff_t i = 0; i < 3; i++)
        probes[i] = pattern_probe(question.pattern, (ptrdiff_t)question.position + i - 1);
    uint64_t may_extend_back = question.kind == COVER_STARTING ? 0 : UINT64_MAX;
    uint64_t may_extend_on = question.kind == COVER_ENDING ? 0 : UINT64_MAX;
    uint64_t bits[3][TILE_STRIDES], carry = 0;
    for (size_t first = 0; first < lexicon->strides; first += TILE_STRIDES) {
        size_t count = MIN(TILE_STRIDES, lexicon->strides - first);
        for (size_t i = 0; i < 3; i++)
            scan_for_byte(lexicon->book->text + first * FILTER_STRIDE + (i == 2), count,
                          probes[i].mask, probes[i].value, bits[i]);
        const struct stride *stride = &lexicon->each[first];
        for (size_t i = 0; i < count; i++, stride++) {
            uint64_t ends = stride->starts >> 1 | stride[1].starts << 63;
            uint64_t found = (stride->starts | ((bits[0][i] << 1 | carry) & may_extend_back)) &
                             bits[1][i] & (ends | (bits[2][i] & may_extend_on));
            carry = bits[0][i] >> 63;
            int result = found ? try_stride(lexicon, answer, first + i, found) : 0;
            if (result)
                return result;
        }
    }
    return 0;
}

ssize_t lexicon_covers(const struct lexicon *lexicon, struct question question, size_t limit,
                       struct sink *covers)
{
    ptrdiff_t position = (ptrdiff_t)question.position;
    struct answer answer = {.book = lexicon->book,
                            .question = question,
                            .limit = limit,
                            .covers = covers,
                            .before = pattern_probe(question.pattern, position - SITE_REACH),
                            .after = pattern_probe(question.pattern, position + SITE_REACH)};
    const struct trigrams *trigrams = lexicon->trigrams;
    covers->size = 0;
    int result = trigrams ? trigrams_each(trigrams, question, try_sites, &answer)
                          : pass_over_tokens(lexicon, &answer);
    return result ? result : (ssize_t)(covers->size / sizeof(struct cover));
}
