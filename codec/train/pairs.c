#include "codec/train/methods.h"
#include "codec/train/refine.h"
#include "codec/train/repair.h"

#define SEED_SIZE (512 << 10)
#define GROWTH 6
#define SIZE_LIMIT 64

static enum verdict judge(void *context, const struct merge *merge)
{
    uint64_t saved = model_expect(context, merge->tally) * SYMBOL_COST;
    return saved > token_price(merge->size) ? MERGE_TAKE : MERGE_SKIP;
}

static int refine(struct model *model, size_t size)
{
    struct parser *parser = NULL;
    int status = refine_prepare(model, &parser);
    if (status == 0)
        status = reparse(model, parser, size);
    if (status == 0)
        status = prune(model, parser);
    parser_free(parser);
    return status;
}

int train_pairs(struct model *model)
{
    struct rule rule = {judge, model, 2, SIZE_LIMIT};
    int status = 0;
    for (size_t size = SEED_SIZE; status == 0 && model->covered < model->sample->text.size;
         size *= GROWTH) {
        status = refine(model, size);
        if (status == 0)
            status = repair(model, &rule);
    }
    return status < 0 ? status : refine(model, SIZE_MAX);
}
