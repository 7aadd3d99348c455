/* The stopping rule of Masaki, Sasakawa and Kida. It prices a merge as if its two tokens were of
 * average size and had codewords of average length:
 *
 *     delta' = 2 * mean token size + count * (new codeword length - 2 * mean codeword length)
 *
 * and stops at the first that is positive. As in the paper, a new token ranks last and no other
 * token changes its codeword. */
#include <stdlib.h>

#include "codec/train/methods.h"
#include "codec/train/repair.h"

struct standing {
    uint32_t count;
    uint32_t length; /* of its codeword */
};

struct estimate {
    const struct model *model;
    struct standing *tokens;
    uint32_t kinds;   /* tokens that occur */
    uint64_t blocks;  /* their occurrences */
    uint64_t symbols; /* in the codewords of those */
};

static void withdraw(struct estimate *estimate, uint32_t id, uint32_t count)
{
    struct standing *token = &estimate->tokens[id];
    token->count -= count;
    estimate->kinds -= token->count == 0;
    estimate->blocks -= count;
    estimate->symbols -= (uint64_t)count * token->length;
}

static void deposit(struct estimate *estimate, uint32_t id, uint32_t count, uint32_t length)
{
    struct standing *token = &estimate->tokens[id];
    if (token->count == 0) {
        token->length = length;
        estimate->kinds++;
    }
    token->count += count;
    estimate->blocks += count;
    estimate->symbols += (uint64_t)count * token->length;
}

static enum verdict judge(void *context, const struct merge *merge)
{
    struct estimate *estimate = context;
    const struct model *model = estimate->model;
    uint32_t length = code_length(model->code, estimate->kinds);
    double mean_size = (double)model->covered / (double)estimate->blocks;
    double mean_length = (double)estimate->symbols / (double)estimate->blocks;
    double count = (double)model_expect(model, merge->tally);
    double delta = 2 * mean_size + count * (length - 2 * mean_length);
    /* The first token with a second byte can only lose, and the paper presses on. */
    if (delta > 0 && estimate->kinds != model->code.stoppers)
        return MERGE_STOP;
    withdraw(estimate, merge->left, merge->tally.count);
    withdraw(estimate, merge->right, merge->tally.count);
    deposit(estimate, merge->joined, merge->tally.count, length);
    return MERGE_TAKE;
}

int merge_by_estimate(struct model *model)
{
    struct estimate estimate = {model, calloc(CODEBOOK_TOKENS_MAX + 1, sizeof *estimate.tokens), 0,
                                0, 0};
    int status = estimate.tokens ? model_price(model) : -ENOMEM;
    for (size_t at = 0; status == 0 && at < model->length; at++) {
        uint32_t id = model->cells[at];
        if (id != BREAK)
            deposit(&estimate, id, 1, model->vocabulary.entries[id].cost);
    }
    if (status == 0)
        status = repair(model, &(struct rule){judge, &estimate, PAIR_COUNT_MIN, TOKEN_SIZE_MAX});
    free(estimate.tokens);
    return status;
}
