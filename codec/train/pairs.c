/* The default trainer. Re-Pair on a small part of the sample finds the common tokens. Each later
 * round parses a larger part with the tokens so far, as the encoder would, and lets Re-Pair go on
 * from there. So only the first part is ever merged from single bytes, and a token that was an
 * accident of one part is gone after the next. */
#include "codec/train/methods.h"
#include "codec/train/refine.h"
#include "codec/train/repair.h"
#include "codec/train/second_stage.h"

/* A smaller part teaches too little. */
#define PART_SIZE_MIN (32 << 10)
/* Bounds the memory of Re-Pair when the sample hardly shrinks. */
#define CELLS_MAX (12 << 20)
/* A smaller population leaves short codewords free, so that a merge saves more each time. */
#define SMALL_POPULATION (12 << 20)
#define SMALL_WEIGHT_MIN 4
#define PRUNINGS 2
#define ROUNDS_MAX 7
/* A quick codebook is for the text to come: this many times what has been seen, at least. */
#define QUICK_FORESIGHT 4

enum action { DONE, MERGE, PRUNE, TRY_DEFLATE };

struct round {
    enum action action;
    unsigned divisor; /* it sees the sample's size divided by this */
};

struct recipe {
    struct round rounds[ROUNDS_MAX + 1];
    /* Delta' with real costs: a merge saves about a byte each time that it occurs, and costs two
     * stored joins. Going a little past the balance lets later merges build on it. */
    uint64_t weight_min;
    uint32_t bursts_min;
    size_t token_size_max; /* longer tokens save little, and make the encoder's tables large */
};

static const struct recipe quick = {
    .rounds = {{MERGE, 12}, {MERGE, 2}, {PRUNE, 1}},
    .weight_min = 20,
    .bursts_min = 2,
    .token_size_max = 32,
};

static const struct recipe usual = {
    .rounds = {{MERGE, 32},
               {PRUNE, 16},
               {MERGE, 6},
               {PRUNE, 6},
               {TRY_DEFLATE, 1},
               {MERGE, 1},
               {PRUNE, 1}},
    .weight_min = 6,
    .token_size_max = 128,
};

struct trainer {
    struct model *model;
    struct recipe recipe;
    size_t part_size_max;
};

static bool pays(const struct trainer *trainer, struct tally tally)
{
    return tally.bursts >= trainer->recipe.bursts_min &&
           model_expect(trainer->model, tally) >=
               model_threshold(trainer->model, trainer->recipe.weight_min);
}

static enum verdict judge(void *context, const struct merge *merge)
{
    return pays(context, merge->tally) ? MERGE_TAKE : MERGE_SKIP;
}

/* Stops where even a pair whose every occurrence stands alone would not pay. */
static int merge_pairs(struct trainer *trainer)
{
    struct rule rule = {judge, trainer, PAIR_COUNT_MIN, trainer->recipe.token_size_max};
    while (!pays(trainer, (struct tally){rule.count_min, rule.count_min, 0}))
        rule.count_min++;
    return repair(trainer->model, &rule);
}

static int play(struct trainer *trainer, struct round round)
{
    struct model *model = trainer->model;
    if (round.action == TRY_DEFLATE) {
        bool open = model->training->method == METHOD_AUTO && !model->deflate;
        return open ? consider_second_stage(model) : 0;
    }
    size_t size = MAX(model->sample->text.size / round.divisor, PART_SIZE_MIN);
    int status =
        refine(model, MIN(size, trainer->part_size_max), round.action == PRUNE ? PRUNINGS : 0);
    if (status < 0)
        return status;
    if (round.divisor > 1)
        trainer->part_size_max = (uint64_t)CELLS_MAX * model->covered / model->length;
    return round.action == MERGE ? merge_pairs(trainer) : 0;
}

int train_pairs(struct model *model)
{
    struct trainer trainer = {model, usual, CELLS_MAX};
    if (model->sample->text.size == 0)
        return 0;
    if (model->training->origin == ORIGIN_QUICK) {
        trainer.recipe = quick;
        model->population = MAX(model->population, QUICK_FORESIGHT * model->sample->text.size);
    } else if (model->population < SMALL_POPULATION) {
        trainer.recipe.weight_min = SMALL_WEIGHT_MIN;
    }
    int status = 0;
    for (const struct round *round = trainer.recipe.rounds; status == 0 && round->action != DONE;
         round++)
        status = play(&trainer, *round);
    return status;
}
