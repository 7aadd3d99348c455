/* What every trainer works on: a vocabulary, the sample as a sequence of its tokens, and a code.
 *
 * After model_init, a trainer cuts the sample into tokens (units.h or refine.h), perhaps merges
 * them (re_pair.h), and leaves each token's weight: how often it is expected in the population.
 * model_store then writes the codebook. Functions that return an int return 0, -ENOMEM or
 * -ECANCELED, unless they say otherwise. */
#ifndef CODEC_TRAIN_MODEL_H
#define CODEC_TRAIN_MODEL_H

#include <errno.h>

#include "codec/base/cancel.h"
#include "codec/train.h"
#include "codec/train/vocabulary.h"

/* Stands first in a sequence and after each piece, so that every token has two neighbours. */
#define BREAK 0x7fffffffu

/* In bytes and pieces together. Keeps three times a position within 32 bits. */
#define SAMPLE_SIZE_MAX (1u << 30)

/* Loops over a sequence look for a cancellation whenever the index is a multiple of this. */
#define CANCEL_INTERVAL 65536

struct model {
    const struct training *training;
    const struct sample *sample;
    uint64_t population; /* the bytes of text to provide for: at least the sample */
    struct vocabulary vocabulary;
    uint32_t *cells; /* the sequence: token ids and breaks */
    size_t length;
    size_t covered;   /* bytes of the sample that the sequence spells */
    struct code code; /* as of the last ranking */
    bool deflate;
};

/* On failure it can still be freed. */
int model_init(struct model *model, const struct training *training, const struct sample *sample);
void model_free(struct model *model);

/* Replaces the sequence with an empty one that has room for `cells` more. */
int model_restart(struct model *model, size_t cells);

static inline int model_cancel_error(const struct model *model)
{
    return cancel_error(model->training->cancel);
}

/* Deflate would find some of what a token saves, so with a second stage a token must save more. */
static inline uint64_t model_threshold(const struct model *model, uint64_t plain)
{
    return model->deflate ? plain + plain / 2 : plain;
}

static inline struct bytes sample_piece(const struct sample *sample, size_t index)
{
    size_t start = index ? sample->ends[index - 1] : 0;
    size_t size = sample->ends[index] - start;
    return bytes_of(size ? sample->text.data + start : NULL, size);
}

/* Cuts the pieces into slices of at most `slice_size`, and appends enough of them, evenly spread
 * and each as a struct bytes, to make about `wanted` bytes. Returns how many bytes they do make. */
size_t sample_slices(const struct sample *sample, size_t slice_size, size_t wanted,
                     struct sink *slices);

/* Counts the occurrences of a token or pair, which are noted in rising order of position. */
struct tally {
    uint32_t count;
    uint32_t bursts; /* groups of them that lie close together */
    uint32_t next;   /* the position from which one starts a new burst */
};

/* In cells. Text repeats itself nearby far more than it does elsewhere. */
#define BURST_GAP 2048

static inline void tally_note(struct tally *tally, uint32_t position)
{
    tally->count++;
    if (position >= tally->next) {
        tally->bursts++;
        tally->next = position + BURST_GAP;
    }
}

/* How many occurrences to expect in the population. */
uint64_t model_expect(const struct model *model, struct tally tally);

/* Sets each token's weight from the sequence. */
int model_weigh(struct model *model);

/* The tokens in order of falling weight. */
struct ranking {
    uint32_t *ids;
    uint64_t *weights;
    uint32_t count;
};

/* Ranks the tokens, and sets the code and each token's cost. The caller frees the ranking. */
int model_rank(struct model *model, struct ranking *ranking);
void ranking_free(struct ranking *ranking);

/* The same, for a caller that needs no ranking. */
int model_price(struct model *model);

/* Appends the stored form of the tokens that have weight. If the code is too small for them,
 * returns -ERANGE with a sentence in `why`. */
int model_store(struct model *model, struct sink *stored, struct sink *why);

#endif
