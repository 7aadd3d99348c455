/* The step that importing and optimizing share: which side files some texts should have. */
#ifndef FS_BULK_TRAIN_TRAINING_PLAN_H
#define FS_BULK_TRAIN_TRAINING_PLAN_H

#include "fs/bulk/train/near_duplicates.h"
#include "fs/bulk/train/sampler.h"
#include "fs/store/read/side_files.h"

/* Each codebook costs every search a plan of its own, so `auto` makes no more than this. */
#define AUTO_BOOKS_MAX 16
/* Less text of one kind cannot pay for the two copies of a codebook. */
#define POPULATION_MIN (128 << 10)

/* Set the first five fields and leave the rest zero; offer texts to `pieces` and, if they are whole
 * files, to `drafts`; then call training_plan_make. Only texts that may be shared are offered. All
 * of it happens between side_files_enter and side_files_leave. */
struct training_plan {
    struct store *store;
    struct root root;       /* where the texts are */
    struct training recipe; /* without population and cancel */
    struct job *job;
    uint64_t store_text; /* how much the store holds, if that is known */

    struct sampler sampler;
    struct near_duplicates near_duplicates;

    struct clusters *clusters; /* NULL if all is of one kind */
    const struct codebook *book_of_kind[CLUSTERS_MAX];
    const struct codebook *books[SIDE_FILES_OFFERS_MAX + CLUSTERS_MAX]; /* the old, then the new */
    size_t count, old_count;
};

/* Whether a recipe asks for codewords even where they do not pay. */
bool recipe_insists(const struct training *recipe);

/* Tries a recipe, so that a bad one is found before any work is done. Returns as train does. */
int recipe_check(const struct training *recipe, struct sink *why);

/* Offers a whole file that has no holes. */
int training_plan_add_file(struct training_plan *training_plan, const char *path, uint64_t size);

/* Builds and trains what pays, and puts it on the shelf. A codebook on offer is used again where it
 * fits, unless `shunned`, which may be NULL, holds for its id. A recipe's fault is put in `why`. */
int training_plan_make(struct training_plan *training_plan,
                       bool (*shunned)(void *context, uint64_t id), void *context,
                       struct sink *why);

/* Whether training_plan_make produced this side file, which may also have been there before. */
bool training_plan_made(const struct training_plan *training_plan, uint64_t id);

/* Encodes a block as the scheme says. Safe to call from many threads. */
int training_plan_seal(const struct training_plan *training_plan, struct bytes text, bool first,
                       struct sealed *out);

void training_plan_free(struct training_plan *training_plan);

#endif
