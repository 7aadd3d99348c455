/* The stopping rule of Masaki, Sasakawa and Kida. It prices a merge as if its two tokens were of
 * average size and had codewords of average length:
 *
 *     delta' = 2 * mean token size + count * (new codeword length - 2 * mean codeword length)
 *
 * and stops at the first that is positive. As in the paper, a new token ranks last and no other
 * token changes its codeword. */
#include <stdlib.h>

#include "codec/train/methods.h"
#include "codec/train/re_pair.h"

struct token_use {
    uint32_t count;
    uint32_t length; /* of its codeword */
};

struct sequence_totals {
    const struct model *model;
    struct token_use *tokens;
    uint32_t kinds;   /* tokens that occur */
    uint64_t blocks;  /* their occurrences */
    uint64_t symbols; /* in the codewords of those */
};

static void remove_uses(struct sequence_totals *estimate, uint32_t id, uint32_t count)
{
    struct token_use *token = &estimate->tokens[id];
    token->count -= count;
    estimate->kinds -= token->count == 0;
    estimate->blocks -= count;
    estimate->symbols -= (uint64_t)count * token->length;
}

static void add_uses(struct sequence_totals *estimate, uint32_t id, uint32_t count, uint32_t length)
{
    struct token_use *token = &estimate->tokens[id];
    if (token->count == 0) {
        token->length = length;
        estimate->kinds++;
    }
    token->count += count;
    estimate->blocks += count;
    estimate->symbols += (uint64_t)count * token->length;
}

static enum merge_verdict judge(void *context, const struct merge *merge)
{
    struct sequence_totals *estimate = context;
    const struct model *model = estimate->model;
    uint32_t length = code_length(model->code, estimate->kinds);
    double mean_size = (double)model->covered / (double)estimate->blocks;
    double mean_length = (double)estimate->symbols / (double)estimate->blocks;
    double count = (double)model_expect(model, merge->tally);
    double delta = 2 * mean_size + count * (length - 2 * mean_length);
    /* The first token with a second byte can only lose, and the paper presses on. */
    if (delta > 0 && estimate->kinds != model->code.stoppers)
        return MERGE_STOP;
    remove_uses(estimate, merge->left, merge->tally.count);
    remove_uses(estimate, merge->right, merge->tally.count);
    add_uses(estimate, merge->joined, merge->tally.count, length);
    return MERGE_TAKE;
}

int merge_by_estimate(struct model *model)
{
    struct sequence_totals estimate = {
        model, calloc(CODEBOOK_TOKENS_MAX + 1, sizeof *estimate.tokens), 0, 0, 0};
    int error = estimate.tokens ? model_price(model) : -ENOMEM;
    for (size_t at = 0; error == 0 && at < model->length; at++) {
        uint32_t id = model->cells[at];
        if (id != BREAK)
            add_uses(&estimate, id, 1, model->vocabulary.entries[id].cost);
    }
    if (error == 0)
        error = re_pair(model,
                        &(struct stopping_rule){judge, &estimate, PAIR_COUNT_MIN, TOKEN_SIZE_MAX});
    free(estimate.tokens);
    return error;
}
