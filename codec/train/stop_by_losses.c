/* The stopping rule of Nakamura, Kono and Babaguchi. Its delta is the exact change in the size of
 * the stream, with every token ranked anew, plus the two codewords that spell the new rule. It
 * stops at the third positive delta in a row.
 *
 * The size depends only on how many tokens have each count, so a Fenwick tree over the counts gives
 * it in logarithmic time, without any sorting. */
#include <stdlib.h>

#include "codec/train/methods.h"
#include "codec/train/re_pair.h"

#define LOSSES_IN_A_ROW 3

struct count_totals {
    uint32_t tokens, occurrences;
};

struct count_tree {
    const struct model *model;
    uint32_t *counts;          /* by token */
    struct count_totals *tree; /* by count, from 1 to below `limit`, a power of two */
    uint32_t limit;
    struct count_totals all;
    unsigned losses;
};

static void add_count(struct count_tree *counted, uint32_t count, int sign)
{
    if (count == 0)
        return;
    counted->all.tokens += sign;
    counted->all.occurrences += sign * count;
    for (uint32_t at = count; at < counted->limit; at += at & -at) {
        counted->tree[at].tokens += sign;
        counted->tree[at].occurrences += sign * count;
    }
}

static void recount(struct count_tree *counted, uint32_t id, uint32_t count)
{
    add_count(counted, counted->counts[id], -1);
    add_count(counted, count, 1);
    counted->counts[id] = count;
}

/* The occurrences of this many of the rarest tokens. */
static uint64_t rarest_occurrences(const struct count_tree *counted, uint32_t tokens)
{
    uint64_t occurrences = 0;
    uint32_t count = 0;
    for (uint32_t stride = counted->limit / 2; stride > 0; stride /= 2) {
        struct count_totals below = counted->tree[count + stride];
        if (below.tokens <= tokens) {
            count += stride;
            tokens -= below.tokens;
            occurrences += below.occurrences;
        }
    }
    return occurrences + (uint64_t)tokens * (count + 1);
}

/* Every token pays one symbol for each length that is too short for it. */
static int64_t stream_symbols(const struct count_tree *counted)
{
    uint64_t symbols = 0;
    for (size_t length = 0; length < CODEWORD_SYMBOLS_MAX; length++) {
        uint32_t fitting = code_capacity(counted->model->code, length);
        if (fitting >= counted->all.tokens)
            break;
        symbols += rarest_occurrences(counted, counted->all.tokens - fitting);
    }
    return (int64_t)symbols;
}

static size_t codeword_length(const struct count_tree *counted, uint32_t id)
{
    uint32_t rank = counted->all.tokens;
    for (uint32_t at = counted->counts[id]; at > 0; at &= at - 1)
        rank -= counted->tree[at].tokens;
    return code_length(counted->model->code, rank);
}

static enum merge_verdict judge(void *context, const struct merge *merge)
{
    struct count_tree *counted = context;
    uint32_t count = merge->tally.count;
    int64_t former = stream_symbols(counted);
    recount(counted, merge->left, counted->counts[merge->left] - count);
    recount(counted, merge->right, counted->counts[merge->right] - count);
    recount(counted, merge->joined, counted->counts[merge->joined] + count);
    double scale = (double)model_expect(counted->model, merge->tally) / count;
    size_t rule = codeword_length(counted, merge->left) + codeword_length(counted, merge->right);
    double delta = (double)(stream_symbols(counted) - former) * scale + (double)rule;
    counted->losses = delta > 0 ? counted->losses + 1 : 0;
    return counted->losses == LOSSES_IN_A_ROW ? MERGE_STOP : MERGE_TAKE;
}

int merge_until_losses(struct model *model)
{
    struct count_tree counted = {.model = model, .limit = 2};
    while (counted.limit <= model->length)
        counted.limit *= 2;
    counted.counts = calloc(CODEBOOK_TOKENS_MAX + 1, sizeof *counted.counts);
    counted.tree = calloc(counted.limit, sizeof *counted.tree);
    int error = counted.counts && counted.tree ? model_price(model) : -ENOMEM;
    if (error == 0) {
        for (size_t at = 0; at < model->length; at++)
            if (model->cells[at] != BREAK)
                counted.counts[model->cells[at]]++;
        for (uint32_t id = 0; id < model->vocabulary.count; id++)
            add_count(&counted, counted.counts[id], 1);
        error = re_pair(model,
                        &(struct stopping_rule){judge, &counted, PAIR_COUNT_MIN, TOKEN_SIZE_MAX});
    }
    free(counted.counts);
    free(counted.tree);
    return error;
}
