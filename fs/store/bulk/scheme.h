/* The step that importing and optimizing share: which side files some texts should have. */
#ifndef FS_STORE_BULK_SCHEME_H
#define FS_STORE_BULK_SCHEME_H

#include "fs/store/bulk/drafts.h"
#include "fs/store/bulk/pieces.h"
#include "fs/store/shelf.h"

/* Each codebook costs every search a plan of its own, so `auto` makes no more than this. */
#define AUTO_BOOKS_MAX 16
/* Less text of one kind cannot pay for the two copies of a codebook. */
#define POPULATION_MIN (128 << 10)

/* Set the first five fields and leave the rest zero; offer texts to `pieces` and, if they are whole
 * files, to `drafts`; then call scheme_make. Only texts that may be shared are offered. All of it
 * happens between shelf_enter and shelf_leave. */
struct scheme {
    struct store *store;
    struct root root;       /* where the texts are */
    struct training recipe; /* without population and cancel */
    struct job *job;
    uint64_t store_text; /* how much the store holds, if that is known */

    struct pieces pieces;
    struct drafts drafts;

    struct clusters *clusters; /* NULL if all is of one kind */
    const struct codebook *book_of_kind[CLUSTERS_MAX];
    const struct codebook *books[SHELF_OFFERS_MAX + CLUSTERS_MAX]; /* the old, then the new */
    size_t count, old_count;
};

/* Whether a recipe asks for codewords even where they do not pay. */
bool recipe_insists(const struct training *recipe);

/* Tries a recipe, so that a bad one is found before any work is done. Returns as train does. */
int recipe_check(const struct training *recipe, struct sink *why);

/* Offers a whole file that has no holes. */
int scheme_add_file(struct scheme *scheme, const char *path, uint64_t size);

/* Builds and trains what pays, and puts it on the shelf. A codebook on offer is used again where it
 * fits, unless `shunned`, which may be NULL, holds for its id. A recipe's fault is put in `why`. */
int scheme_make(struct scheme *scheme, bool (*shunned)(void *context, uint64_t id), void *context,
                struct sink *why);

/* Whether scheme_make produced this side file, which may also have been there before. */
bool scheme_made(const struct scheme *scheme, uint64_t id);

/* Encodes a block as the scheme says. Safe to call from many threads. */
int scheme_seal(const struct scheme *scheme, struct bytes text, bool first, struct sealed *out);

void scheme_free(struct scheme *scheme);

#endif
