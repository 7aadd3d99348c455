#include "codec/train/methods.h"
#include "codec/train/refine.h"
#include "codec/train/repair.h"
#include "codec/train/second_stage.h"

#define SEED_SIZE (512 << 10)
#define GROWTH 7
#define SIZE_LIMIT 64

static enum verdict judge(void *context, const struct merge *merge)
{
    uint64_t saved = model_expect(context, merge->tally) * SYMBOL_COST;
    return saved > token_price(merge->size) ? MERGE_TAKE : MERGE_SKIP;
}

int train_pairs(struct model *model)
{
    struct rule rule = {judge, model, PAIR_COUNT_MIN, SIZE_LIMIT};
    int status = 0;
    for (size_t size = SEED_SIZE; status == 0 && model->covered < model->sample->text.size;
         size *= GROWTH) {
        status = refine(model, size, 0);
        if (status == 0)
            status = repair(model, &rule);
    }
    if (status == 0)
        status = refine(model, SIZE_MAX, 2);
    if (status == 0 && model->training->method == METHOD_AUTO && !model->deflate)
        status = consider_second_stage(model);
    return status;
}
