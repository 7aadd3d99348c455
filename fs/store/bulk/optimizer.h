/* What the parts of one round of optimizing share. */
#ifndef FS_STORE_BULK_OPTIMIZER_H
#define FS_STORE_BULK_OPTIMIZER_H

#include "fs/store/bulk/links.h"
#include "fs/store/bulk/optimize.h"
#include "fs/store/bulk/scheme.h"

/* Retraining makes a scheme for each way that the user once chose, beside the main one. */
#define SCHEMES_MAX 12

/* What is to become of a side file. */
struct fate {
    bool doomed;
    uint8_t scheme; /* the one that takes its blocks */
};

struct optimizer {
    struct store *store;
    const struct optimizing *optimizing;
    struct standard standard;
    struct job *job;
    bool is_first_round;
    struct census census;

    struct fate *fates; /* one for each of the census's side files */
    bool afresh;        /* the blocks without a side file are recoded too */
    bool mend_misfits;
    struct scheme schemes[SCHEMES_MAX];
    size_t scheme_count;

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
    TREAT_BY_SCHEME,
    TREAT_IF_BETTER, /* by the scheme, if that has a new codebook for it */
    TREAT_SAME_BOOK, /* the cheapest parse, with the codebook that the user chose */
};

enum treatment optimizer_treatment(const struct optimizer *optimizer, const struct extent *extent,
                                   uint32_t text_size, size_t *scheme);

/* Recodes, compacts and gathers, as the fates and the schemes say. */
int optimizer_rewrite(struct optimizer *optimizer);

#endif
