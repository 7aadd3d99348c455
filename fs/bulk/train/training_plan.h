/* Decides which codebooks and grammar a set of texts should have, makes them, and then encodes
 * blocks with them. Importing and optimizing both use it:
 *
 *     side_files_enter(store);
 *     struct training_plan plan = {store, root, recipe, job};
 *     training_plan_add_file(&plan, path, size);     for each file (sampler_add for part of one)
 *     training_plan_make(&plan, NULL, NULL, why);    reads samples, trains, adds side files
 *     near_duplicates_find(&plan.near_duplicates, ...)   for each file: is it in the grammar?
 *     training_plan_encode(&plan, text, first, &out);    if not, for each of its blocks
 *     training_plan_free(&plan);
 *     side_files_leave(store);
 *
 * A recipe is what the user asked for: a method, a code, or `auto`. Near duplicates go into a
 * grammar. The rest is sorted into kinds of text, and each kind gets an existing codebook that
 * fits it, or a new one if that pays for its own size.
 *
 * Only training_plan_encode may be called from many threads. Add only the files that
 * store_may_share allows, since their text ends up in side files. */
#ifndef FS_BULK_TRAIN_TRAINING_PLAN_H
#define FS_BULK_TRAIN_TRAINING_PLAN_H

#include "fs/bulk/train/near_duplicates.h"
#include "fs/bulk/train/sampler.h"
#include "fs/store/read/side_files.h"

/* Each codebook costs every search a plan of its own, so `auto` makes no more than this. */
#define AUTO_BOOKS_MAX 16
/* Less text of one kind cannot pay for the two copies of a codebook. */
#define POPULATION_MIN (128 << 10)

/* Set the first five fields and leave the rest zero. */
struct training_plan {
    struct store *store;
    struct tree_root root;  /* where the texts are */
    struct training recipe; /* without population and cancel */
    struct job *job;
    uint64_t store_text; /* how much the store holds, if that is known */

    struct sampler sampler;
    struct near_duplicates near_duplicates;

    struct clusters *clusters; /* NULL if all is of one kind */
    const struct codebook *book_of_kind[CLUSTERS_MAX];
    const struct codebook *books[SIDE_FILES_OFFERS_MAX + CLUSTERS_MAX]; /* the old, then the new */
    size_t count, old_count; /* of all books, and of those that the store had already */
};

/* Whether a recipe asks for codewords even where they do not pay. */
bool recipe_insists(const struct training *recipe);

/* Tries a recipe, so that a bad one is found before any work is done. Returns as train does. */
int recipe_check(const struct training *recipe, struct sink *why);

/* Adds a whole file that has no holes. Reads nothing yet. */
int training_plan_add_file(struct training_plan *plan, const char *path, uint64_t size);

/* Makes the side files that pay, and adds them to the store. An existing codebook is used again
 * where it fits, unless `excluded`, which may be NULL, holds for its id. A recipe's fault is put
 * in `why`. */
int training_plan_make(struct training_plan *plan, bool (*excluded)(void *context, uint64_t id),
                       void *context, struct sink *why);

/* Whether training_plan_make produced this side file, which may also have been there before. */
bool training_plan_made(const struct training_plan *plan, uint64_t id);

/* Encodes a block with the best of the plan's codebooks. `first` says that it starts its file. */
int training_plan_encode(const struct training_plan *plan, struct bytes text, bool first,
                         struct encoded_block *out);

void training_plan_free(struct training_plan *plan);

#endif
