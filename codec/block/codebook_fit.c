#include "codec/block/codebook_fit.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/codebook/codebook_tables.h"

/* A codebook's bytes are judged by this many tokens of each tier. */
#define TOKENS_PER_TIER 512
#define SHARE_TOTAL (1u << 16)
/* A codebook whose bytes fit worse than the best one's by this much a byte is not worth a trial. */
#define MARGIN (LOG_UNIT * 3 / 8)

/* What each byte value would cost in the text that a codebook was made for, in LOG_UNIT. */
static void *build_byte_costs(const struct codebook *book, const void *unused)
{
    (void)unused;
    uint16_t *costs = malloc(SINGLE_BYTES * sizeof *costs);
    if (!costs)
        return NULL;
    double masses[SINGLE_BYTES] = {0}, total = 0;
    const struct tier *tier = book->tables->tiers;
    for (uint32_t first = 0; first < book->count; first = tier++->end) {
        uint32_t stride = (tier->end - first) / TOKENS_PER_TIER + 1;
        double mass = (double)tier->share * stride;
        for (uint32_t rank = first; rank < tier->end; rank += stride) {
            struct bytes token = codebook_token(book, rank);
            for (size_t i = 0; i < token.size; i++) {
                masses[token.data[i]] += mass;
                total += mass;
            }
        }
    }
    for (size_t byte = 0; byte < SINGLE_BYTES; byte++) {
        uint64_t share = (uint64_t)(masses[byte] / total * SHARE_TOTAL);
        costs[byte] = (uint16_t)(fixed_log2(SHARE_TOTAL + 1) - fixed_log2(share + 1));
    }
    return costs;
}

static int byte_cost(const struct codebook *book, const uint16_t counts[SINGLE_BYTES],
                     uint32_t *cost)
{
    const uint16_t *costs = codebook_table(book, TABLE_BYTE_COSTS, build_byte_costs, NULL);
    if (!costs)
        return -ENOMEM;
    uint32_t sum = 0;
    for (size_t byte = 0; byte < SINGLE_BYTES; byte++)
        sum += (uint32_t)counts[byte] * costs[byte];
    *cost = sum;
    return 0;
}

/* Keeps the list in order of cost, and drops the last if it is full. */
static void insert(struct shortlist *list, uint32_t costs[SHORTLIST_MAX],
                   const struct codebook *book, uint32_t cost)
{
    size_t at = list->count;
    list->count = MIN(at + 1, SHORTLIST_MAX);
    for (; at > 0 && costs[at - 1] > cost; at--) {
        if (at < SHORTLIST_MAX) {
            list->books[at] = list->books[at - 1];
            costs[at] = costs[at - 1];
        }
    }
    if (at < SHORTLIST_MAX) {
        list->books[at] = book;
        costs[at] = cost;
    }
}

int fit_shortlist(const struct block_choices *choices, const struct survey *survey,
                  struct shortlist *list)
{
    assert(choices->count > 0);
    *list = (struct shortlist){{choices->books[0]}, 1};
    if (choices->count == 1)
        return 0;
    uint16_t counts[SINGLE_BYTES] = {0};
    for (size_t i = 0; i < survey->size; i++)
        counts[survey->text[i]]++;
    uint32_t costs[SHORTLIST_MAX] = {0}, least = UINT32_MAX, first_cost = 0;
    for (size_t i = 0; i < choices->count; i++) {
        uint32_t cost;
        int error = byte_cost(choices->books[i], counts, &cost);
        if (error < 0)
            return error;
        least = MIN(least, cost);
        if (i == 0)
            first_cost = cost; /* it holds its place at the head until the margin is known */
        else
            insert(list, costs, choices->books[i], cost);
    }
    costs[0] = first_cost;
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++)
        if (costs[i] <= least + MARGIN * survey->size)
            list->books[kept++] = list->books[i];
    list->count = kept;
    return 0;
}

int fit_best(const struct shortlist *list, const struct survey *survey,
             const struct codebook **best)
{
    *best = list->books[0];
    if (list->count == 1)
        return 0;
    struct sink stream = {0};
    size_t least = SIZE_MAX;
    int error = 0;
    for (size_t i = 0; i < list->count && error == 0; i++) {
        stream.size = 0;
        error = codec_encode(list->books[i], bytes_of(survey->text, survey->size), PARSE_GREEDY,
                             &stream);
        if (stream.size < least) {
            least = stream.size;
            *best = list->books[i];
        }
    }
    sink_free(&stream);
    return error;
}
