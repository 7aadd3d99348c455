/* What the parts of one round of optimizing share. */
#ifndef FS_BULK_OPTIMIZE_OPTIMIZER_H
#define FS_BULK_OPTIMIZE_OPTIMIZER_H

#include "fs/bulk/links.h"
#include "fs/bulk/optimize/optimize.h"
#include "fs/bulk/train/training_plan.h"

/* Retraining makes a scheme for each way that the user once chose, beside the main one. */
#define TRAINING_PLANS_MAX 12

/* What is to become of a side file. */
struct decision {
    bool doomed;
    uint8_t training_plan; /* the one that takes its blocks */
};

struct optimizer {
    struct store *store;
    const struct optimizing *optimizing;
    struct work_filter work_filter;
    struct job *job;
    bool is_first_round;
    struct statistics statistics;

    struct decision *decisions; /* one for each of the census's side files */
    bool afresh;                /* the blocks without a side file are recoded too */
    bool mend_misfits;
    struct training_plan training_plans[TRAINING_PLANS_MAX];
    size_t training_plan_count;

    struct links links;
    atomic_bool changed, unfinished, out_of_space;
};

static inline bool optimizing_replaces_all(const struct optimizing *optimizing)
{
    return optimizing->retrain || optimizing->recipe.origin == ORIGIN_CHOSEN;
}

/* Sets the fates, the flags and the recipes of the schemes. */
int optimizer_judge(struct optimizer *optimizer);

/* The marks of the directories that have blocks to recode. */
uint64_t optimizer_marks(const struct optimizer *optimizer);

enum treatment {
    TREAT_NOT,
    TREAT_BY_TRAINING_PLAN,
    TREAT_IF_BETTER, /* by the scheme, if that has a new codebook for it */
    TREAT_SAME_BOOK, /* the cheapest parse, with the codebook that the user chose */
};

enum treatment optimizer_treatment(const struct optimizer *optimizer, const struct extent *extent,
                                   uint32_t text_size, size_t *training_plan);

/* Recodes, compacts and gathers, as the fates and the schemes say. */
int optimizer_rewrite(struct optimizer *optimizer);

#endif
