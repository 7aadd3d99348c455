/* Which codebook suits a text, found without encoding it with each. Private to codec/. */
#ifndef CODEC_BLOCK_CODEBOOK_FIT_H
#define CODEC_BLOCK_CODEBOOK_FIT_H

#include "codec/block.h"
#include "codec/block/survey.h"

/* Each book tried costs an excerpt's encoding, and once its encoder's tables. */
#define SHORTLIST_MAX 4

struct shortlist {
    const struct codebook *books[SHORTLIST_MAX];
    size_t count;
};

/* Lists the books, at least one, that were made for bytes most like the survey's. The first of the
 * choices heads the list if it is on it. Builds no encoder's tables. Returns 0 or -ENOMEM. */
int fit_shortlist(const struct block_choices *choices, const struct survey *survey,
                  struct shortlist *list);

/* Finds the book of the list that encodes the survey's text best. Returns 0 or -ENOMEM. */
int fit_best(const struct shortlist *list, const struct survey *survey,
             const struct codebook **best);

#endif
