/* What the parts of one round of optimizing share. */
#ifndef FS_BULK_OPTIMIZE_OPTIMIZER_H
#define FS_BULK_OPTIMIZE_OPTIMIZER_H

#include "fs/bulk/links.h"
#include "fs/bulk/optimize/optimize.h"
#include "fs/bulk/train/training_plan.h"

/* Retraining makes a plan for each recipe that the user once chose, beside the main one. */
#define TRAINING_PLANS_MAX 12

/* What is to become of a side file. */
struct side_file_decision {
    bool retire;  /* its blocks are recoded, and then it is garbage */
    uint8_t plan; /* the one that takes its blocks */
};

struct optimizer {
    struct store *store;
    const struct optimize_options *optimizing;
    struct work_filter work_filter;
    struct job *job;
    bool is_first_round;
    bool forgets;   /* the run began by retraining: side files go at once */
    bool tends;     /* side files may be replaced, as they are not in an unchanged copy */
    bool redetects; /* see redetection.h */
    struct statistics statistics;

    struct side_file_decision *decisions; /* one for each of the statistics' side files */
    bool recode_bookless;                 /* the blocks without a side file are recoded too */
    bool mend_misfits; /* so are the misfits, if a new codebook suits them better */
    struct training_plan plans[TRAINING_PLANS_MAX];
    size_t plan_count;

    struct links links;
    atomic_bool changed, out_of_space;
    atomic_bool unfinished; /* another round is wanted even if nothing has changed */
};

static inline bool optimizing_replaces_all(const struct optimize_options *optimizing)
{
    return optimizing->retrain || optimizing->recipe.origin == ORIGIN_CHOSEN;
}

/* From the statistics, sets the decisions, the two flags after them, and the plans' recipes.
 * Revives the unused side files that are needed again. */
int optimizer_decide(struct optimizer *optimizer);

/* The marks of the directories that have blocks to recode. */
uint64_t optimizer_marks(const struct optimizer *optimizer);

/* How a block is to be recoded. */
enum treatment {
    TREAT_NOT,
    TREAT_BY_PLAN,
    TREAT_IF_BETTER, /* by the plan, if that has a new codebook for it */
    TREAT_SAME_BOOK, /* the cheapest parse, with the codebook that the user chose */
};

/* Also gives the index of the training plan that applies. */
enum treatment optimizer_treatment(const struct optimizer *optimizer, const struct extent *extent,
                                   uint32_t text_size, enum upkeep_claim claim, size_t *plan);

/* Whether a member has a treatment. */
bool optimizer_treats_member(const struct optimizer *optimizer, const struct tree_dir *directory,
                             const struct member *member);

enum upkeep_claim optimizer_claim(const struct optimizer *optimizer,
                                  const struct tree_dir *directory, const struct walk_entry *entry,
                                  const struct stored_file *stored_file);

/* Recodes, compacts and gathers, as the decisions and the plans say. */
int optimizer_rewrite(struct optimizer *optimizer);

#endif
