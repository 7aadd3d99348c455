/* The default trainer. Re-Pair on a small part of the sample finds the common tokens. Each later
 * round parses a larger part with the tokens so far, as the encoder would, and lets Re-Pair go on
 * from there. So only the first part is ever merged from single bytes, and a token that was an
 * accident of one part is gone after the next. */
#include "codec/train/methods.h"
#include "codec/train/re_pair.h"
#include "codec/train/refine.h"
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

enum round_action { DONE, MERGE, PRUNE, TRY_DEFLATE };

struct training_round {
    enum round_action action;
    unsigned divisor; /* it sees the sample's size divided by this */
};

struct schedule {
    struct training_round rounds[ROUNDS_MAX + 1];
    /* How often a pair must be expected. A merge saves about a byte each time that it occurs, and
     * costs a join in each of the two stored copies of the codebook. Going a little past the
     * balance lets later merges build on it. */
    uint64_t weight_min;
    uint32_t bursts_min;   /* above 1, only what recurs far apart is learnt */
    size_t token_size_max; /* longer tokens save little, and make the encoder's tables large */
};

static const struct schedule quick = {
    .rounds = {{MERGE, 12}, {MERGE, 2}, {PRUNE, 1}},
    .weight_min = 20,
    .bursts_min = 2,
    .token_size_max = 32,
};

static const struct schedule usual = {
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

struct pair_trainer {
    struct model *model;
    struct schedule schedule;
    size_t part_size_max;
};

static bool pays(const struct pair_trainer *trainer, struct tally tally)
{
    return tally.bursts >= trainer->schedule.bursts_min &&
           model_expect(trainer->model, tally) >=
               model_threshold(trainer->model, trainer->schedule.weight_min);
}

static enum merge_verdict judge(void *context, const struct merge *merge)
{
    return pays(context, merge->tally) ? MERGE_TAKE : MERGE_SKIP;
}

/* Stops where even a pair whose every occurrence stands alone would not pay. */
static int merge_pairs(struct pair_trainer *trainer)
{
    struct stopping_rule rule = {judge, trainer, PAIR_COUNT_MIN, trainer->schedule.token_size_max};
    while (!pays(trainer, (struct tally){rule.count_min, rule.count_min, 0}))
        rule.count_min++;
    return re_pair(trainer->model, &rule);
}

static int run_round(struct pair_trainer *trainer, struct training_round round)
{
    struct model *model = trainer->model;
    if (round.action == TRY_DEFLATE) {
        bool open = model->training->method == METHOD_AUTO && !model->deflate;
        return open ? consider_second_stage(model) : 0;
    }
    size_t size = MAX(model->sample->text.size / round.divisor, PART_SIZE_MIN);
    int error =
        refine(model, MIN(size, trainer->part_size_max), round.action == PRUNE ? PRUNINGS : 0);
    if (error < 0)
        return error;
    if (round.divisor > 1)
        trainer->part_size_max = (uint64_t)CELLS_MAX * model->covered / model->length;
    return round.action == MERGE ? merge_pairs(trainer) : 0;
}

int train_pairs(struct model *model)
{
    struct pair_trainer trainer = {model, usual, CELLS_MAX};
    if (model->sample->text.size == 0)
        return 0;
    if (model->training->origin == ORIGIN_QUICK) {
        trainer.schedule = quick;
        model->population = MAX(model->population, QUICK_FORESIGHT * model->sample->text.size);
    } else if (model->population < SMALL_POPULATION) {
        trainer.schedule.weight_min = SMALL_WEIGHT_MIN;
    }
    int error = 0;
    for (const struct training_round *round = trainer.schedule.rounds;
         error == 0 && round->action != DONE; round++)
        error = run_round(&trainer, *round);
    return error;
}
