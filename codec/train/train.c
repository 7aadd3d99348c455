/* Checks a request to train, and runs the trainer of its method. */
#include "codec/train.h"

#include "codec/morphemes.h"
#include "codec/train/methods.h"
#include "codec/train/refine.h"
#include "codec/train/units.h"

#define MIB ((size_t)1 << 20)

static bool follows_re_pair_paper(const struct training *training)
{
    struct code code = training->code, etdc = CODE_ETDC;
    return training->method == METHOD_PAIR && training->code_choice == CODE_GIVEN &&
           code.bits == etdc.bits && code.stoppers == etdc.stoppers && code.high && !training->best;
}

size_t train_sample_size(const struct training *training)
{
    bool pairs = training->method == METHOD_AUTO || training->method == METHOD_PAIR;
    if (training->origin == ORIGIN_QUICK || training->method == METHOD_DTD)
        return 4 * MIB;
    return pairs && training->best ? 48 * MIB : 16 * MIB;
}

/* `merge` may be NULL. */
static int train_units(struct model *model, enum unit unit, int (*merge)(struct model *model))
{
    int error = cut_into_units(model, unit);
    if (error == 0 && merge)
        error = merge(model);
    /* N-grams mean nothing in themselves, so only those that pay are worth keeping. */
    bool prunes = unit == UNIT_2GRAM || unit == UNIT_3GRAM || model->training->best;
    return error == 0 && prunes ? refine(model, SIZE_MAX, 1) : error;
}

static int train_morphemes(struct model *model, int (*merge)(struct model *model), struct sink *why)
{
    int error = morphemes_available(why);
    return error < 0 ? error : train_units(model, UNIT_MORPHEME, merge);
}

static int choose_tokens(struct model *model, struct sink *why)
{
    switch (model->training->method) {
    case METHOD_AUTO:
    case METHOD_PAIR:
        return follows_re_pair_paper(model->training)
                   ? train_units(model, UNIT_CHARACTER, merge_by_estimate)
                   : train_pairs(model);
    case METHOD_CHAR:
        return train_units(model, UNIT_CHARACTER, NULL);
    case METHOD_2GRAM:
        return train_units(model, UNIT_2GRAM, NULL);
    case METHOD_3GRAM:
        return train_units(model, UNIT_3GRAM, NULL);
    case METHOD_MORPH:
        return train_morphemes(model, NULL, why);
    case METHOD_MORPH_PAIR:
        return train_morphemes(model, merge_until_losses, why);
    case METHOD_WORD:
        return train_units(model, UNIT_WORD, NULL);
    case METHOD_DTD:
        return train_dtd(model, why);
    default:
        sink_printf(why, "the method %s makes no codebook", method_name(model->training->method));
        return -EINVAL;
    }
}

static bool is_sound(const struct sample *sample)
{
    size_t end = 0;
    for (size_t i = 0; i < sample->pieces; end = sample->ends[i++])
        if (sample->ends[i] < end)
            return false;
    return end == sample->text.size && end + sample->pieces <= SAMPLE_SIZE_MAX;
}

int train(const struct training *training, const struct sample *sample, struct sink *stored,
          struct sink *why)
{
    if (training->code_choice == CODE_GIVEN && !code_is_valid(training->code)) {
        sink_printf(why, "there is no code 2^%u(%u); N is 2 to 8, and K is 1 to 2^N - 1",
                    training->code.bits, training->code.stoppers);
        return -EINVAL;
    }
    if (!is_sound(sample)) {
        sink_printf(why, "the sample is too large, or its pieces do not add up to it");
        return -EINVAL;
    }
    struct model model;
    int error = model_init(&model, training, sample);
    model.deflate =
        training->best || training->method == METHOD_WORD || training->method == METHOD_DTD;
    if (error == 0)
        error = choose_tokens(&model, why);
    if (error == 0)
        error = model_store(&model, stored, why);
    model_free(&model);
    return error;
}
