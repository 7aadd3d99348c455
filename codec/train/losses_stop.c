/* The stopping rule of Nakamura, Kono and Babaguchi. Its delta is the exact change in the size of
 * the stream, with every token ranked anew, plus the two codewords that spell the new rule. It
 * stops at the third positive delta in a row.
 *
 * The size depends only on how many tokens have each count, so a Fenwick tree over the counts gives
 * it in logarithmic time, without any sorting. */
#include <stdlib.h>

#include "codec/train/methods.h"
#include "codec/train/repair.h"

#define LOSSES_IN_A_ROW 3

struct totals {
    uint32_t tokens, occurrences;
};

struct ledger {
    const struct model *model;
    uint32_t *counts;    /* by token */
    struct totals *tree; /* by count, from 1 to below `limit`, a power of two */
    uint32_t limit;
    struct totals all;
    unsigned losses;
};

static void enter(struct ledger *ledger, uint32_t count, int sign)
{
    if (count == 0)
        return;
    ledger->all.tokens += sign;
    ledger->all.occurrences += sign * count;
    for (uint32_t at = count; at < ledger->limit; at += at & -at) {
        ledger->tree[at].tokens += sign;
        ledger->tree[at].occurrences += sign * count;
    }
}

static void recount(struct ledger *ledger, uint32_t id, uint32_t count)
{
    enter(ledger, ledger->counts[id], -1);
    enter(ledger, count, 1);
    ledger->counts[id] = count;
}

/* The occurrences of this many of the rarest tokens. */
static uint64_t rarest_occurrences(const struct ledger *ledger, uint32_t tokens)
{
    uint64_t occurrences = 0;
    uint32_t count = 0;
    for (uint32_t stride = ledger->limit / 2; stride > 0; stride /= 2) {
        struct totals below = ledger->tree[count + stride];
        if (below.tokens <= tokens) {
            count += stride;
            tokens -= below.tokens;
            occurrences += below.occurrences;
        }
    }
    return occurrences + (uint64_t)tokens * (count + 1);
}

/* Every token pays one symbol for each length that is too short for it. */
static int64_t stream_symbols(const struct ledger *ledger)
{
    uint64_t symbols = 0;
    for (size_t length = 0; length < CODEWORD_SYMBOLS_MAX; length++) {
        uint32_t fitting = code_capacity(ledger->model->code, length);
        if (fitting >= ledger->all.tokens)
            break;
        symbols += rarest_occurrences(ledger, ledger->all.tokens - fitting);
    }
    return (int64_t)symbols;
}

static size_t codeword_length(const struct ledger *ledger, uint32_t id)
{
    uint32_t rank = ledger->all.tokens;
    for (uint32_t at = ledger->counts[id]; at > 0; at &= at - 1)
        rank -= ledger->tree[at].tokens;
    return code_length(ledger->model->code, rank);
}

static enum verdict judge(void *context, const struct merge *merge)
{
    struct ledger *ledger = context;
    uint32_t count = merge->tally.count;
    int64_t former = stream_symbols(ledger);
    recount(ledger, merge->left, ledger->counts[merge->left] - count);
    recount(ledger, merge->right, ledger->counts[merge->right] - count);
    recount(ledger, merge->joined, ledger->counts[merge->joined] + count);
    double scale = (double)model_expect(ledger->model, merge->tally) / count;
    size_t rule = codeword_length(ledger, merge->left) + codeword_length(ledger, merge->right);
    double delta = (double)(stream_symbols(ledger) - former) * scale + (double)rule;
    ledger->losses = delta > 0 ? ledger->losses + 1 : 0;
    return ledger->losses == LOSSES_IN_A_ROW ? MERGE_STOP : MERGE_TAKE;
}

int merge_until_losses(struct model *model)
{
    struct ledger ledger = {.model = model, .limit = 2};
    while (ledger.limit <= model->length)
        ledger.limit *= 2;
    ledger.counts = calloc(CODEBOOK_TOKENS_MAX + 1, sizeof *ledger.counts);
    ledger.tree = calloc(ledger.limit, sizeof *ledger.tree);
    int status = ledger.counts && ledger.tree ? model_price(model) : -ENOMEM;
    if (status == 0) {
        for (size_t at = 0; at < model->length; at++)
            if (model->cells[at] != BREAK)
                ledger.counts[model->cells[at]]++;
        for (uint32_t id = 0; id < model->vocabulary.count; id++)
            enter(&ledger, ledger.counts[id], 1);
        status = repair(model, &(struct rule){judge, &ledger, PAIR_COUNT_MIN, TOKEN_SIZE_MAX});
    }
    free(ledger.counts);
    free(ledger.tree);
    return status;
}
