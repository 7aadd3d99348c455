/* Chooses the codebook that suits a text without encoding the text with each: fit_shortlist by byte
 * counts, and then fit_best by a trial on the survey. Private to codec/. */
#ifndef CODEC_BLOCK_CODEBOOK_FIT_H
#define CODEC_BLOCK_CODEBOOK_FIT_H

#include "codec/block.h"
#include "codec/block/survey.h"

/* Each codebook tried costs encoding the survey and, the first time, building its encoder's
 * tables. */
#define SHORTLIST_MAX 4

struct shortlist {
    const struct codebook *books[SHORTLIST_MAX];
    size_t count;
};

/* Lists the codebooks, at least one, that were made for bytes most like the survey's. The first of
 * the choices heads the list if it is on it. Builds no encoder's tables. Returns 0 or -ENOMEM. */
int fit_shortlist(const struct block_choices *choices, const struct survey *survey,
                  struct shortlist *list);

/* Finds the codebook of the list that encodes the survey's text best. Returns 0 or -ENOMEM. */
int fit_best(const struct shortlist *list, const struct survey *survey,
             const struct codebook **best);

#endif
