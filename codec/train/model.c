#include "codec/train/model.h"

#include <stdlib.h>

#include "codec/base/list.h"

/* A larger population changes no choice, and would overflow sums of weights. */
#define POPULATION_MAX ((uint64_t)1 << 40)
#define BITS_MIN 2
#define BITS_MAX 8

int model_init(struct model *model, const struct training *training, const struct sample *sample)
{
    *model = (struct model){
        .training = training,
        .sample = sample,
        .population = MAX(MIN(training->population, POPULATION_MAX), sample->text.size),
    };
    int error = vocabulary_init(&model->vocabulary);
    return error < 0 ? error : model_restart(model, 0);
}

void model_free(struct model *model)
{
    vocabulary_free(&model->vocabulary);
    free(model->cells);
}

int model_restart(struct model *model, size_t cells)
{
    free(model->cells);
    model->length = model->covered = 0;
    model->cells = malloc((cells + 1) * sizeof *model->cells);
    if (!model->cells)
        return -ENOMEM;
    model->cells[model->length++] = BREAK;
    return 0;
}

size_t sample_slices(const struct sample *sample, size_t slice_size, size_t wanted,
                     struct sink *slices)
{
    uint64_t seen = 0, taken = 0;
    for (size_t i = 0; i < sample->pieces; i++) {
        struct cursor piece = {.rest = sample_piece(sample, i)};
        while (piece.rest.size > 0) {
            struct bytes slice = cursor_take(&piece, MIN(piece.rest.size, slice_size));
            seen += slice.size;
            if (taken * sample->text.size < seen * MIN(wanted, sample->text.size)) {
                list_add(slices, &slice, sizeof slice);
                taken += slice.size;
            }
        }
    }
    return taken;
}

/* A token is under consideration because it was seen, so its first burst says nothing about the
 * text that was not. Only the other bursts are scaled up. */
uint64_t model_expect(const struct model *model, struct tally tally)
{
    if (tally.bursts <= 1)
        return tally.count;
    double unseen = (double)(model->population - model->covered) / (double)model->covered;
    double recurring = (double)tally.count * (tally.bursts - 1) / tally.bursts;
    return tally.count + (uint64_t)(unseen * recurring);
}

int model_weigh(struct model *model)
{
    struct vocabulary *vocabulary = &model->vocabulary;
    struct tally *tallies = calloc(vocabulary->count, sizeof *tallies);
    if (!tallies)
        return -ENOMEM;
    for (size_t at = 0; at < model->length; at++)
        if (model->cells[at] != BREAK)
            tally_note(&tallies[model->cells[at]], at);
    for (uint32_t id = 0; id < vocabulary->count; id++)
        vocabulary->entries[id].weight = model_expect(model, tallies[id]);
    free(tallies);
    return model_cancel_error(model);
}

static int heavier_first(const void *left, const void *right, void *context)
{
    const struct vocabulary_entry *entries = context;
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;
    if (entries[a].weight != entries[b].weight)
        return entries[a].weight > entries[b].weight ? -1 : 1;
    return a < b ? -1 : 1;
}

static struct code choose_code(const struct training *training, const struct ranking *ranking)
{
    if (training->code_choice == CODE_GIVEN)
        return training->code;
    unsigned min_bits = training->code_choice == CODE_BEST ? BITS_MIN : BITS_MAX;
    return code_best(ranking->weights, ranking->count, min_bits, BITS_MAX);
}

int model_rank(struct model *model, struct ranking *ranking)
{
    struct vocabulary_entry *entries = model->vocabulary.entries;
    uint32_t count = 0;
    ranking->ids = malloc(model->vocabulary.count * sizeof *ranking->ids);
    ranking->weights = malloc(model->vocabulary.count * sizeof *ranking->weights);
    if (!ranking->ids || !ranking->weights)
        return -ENOMEM;
    for (uint32_t id = 0; id < model->vocabulary.count; id++)
        if (id < SINGLE_BYTES || entries[id].weight > 0)
            ranking->ids[count++] = id;
    ranking->count = count;
    qsort_r(ranking->ids, count, sizeof *ranking->ids, heavier_first, entries);
    for (uint32_t rank = 0; rank < count; rank++)
        ranking->weights[rank] = entries[ranking->ids[rank]].weight;
    model->code = choose_code(model->training, ranking);
    for (uint32_t rank = 0; rank < count; rank++) {
        size_t length = code_length(model->code, rank);
        entries[ranking->ids[rank]].cost = MIN(length, CODEWORD_SYMBOLS_MAX);
    }
    return model_cancel_error(model);
}

void ranking_free(struct ranking *ranking)
{
    free(ranking->ids);
    free(ranking->weights);
}

int model_price(struct model *model)
{
    struct ranking ranking = {0};
    int error = model_rank(model, &ranking);
    ranking_free(&ranking);
    return error;
}

static uint16_t estimate_density(const struct model *model)
{
    double bits = 0, text = 0;
    for (uint32_t id = 0; id < model->vocabulary.count; id++) {
        const struct vocabulary_entry *entry = &model->vocabulary.entries[id];
        bits += (double)(entry->weight * entry->cost * model->code.bits);
        text += (double)(entry->weight * entry->size);
    }
    return text > 0 ? (uint16_t)MIN(bits / 8 / text * DENSITY_UNIT, UINT16_MAX) : DENSITY_UNIT;
}

static int store_ranked(const struct model *model, const struct ranking *ranking,
                        struct sink *stored)
{
    struct token *tokens = malloc(ranking->count * sizeof *tokens);
    if (!tokens)
        return -ENOMEM;
    for (uint32_t rank = 0; rank < ranking->count; rank++)
        tokens[rank] = (struct token){vocabulary_text(&model->vocabulary, ranking->ids[rank]),
                                      ranking->weights[rank]};
    struct codebook_traits traits = {
        .method = model->training->method,
        .origin = model->training->origin,
        .code = model->code,
        .deflate = model->deflate,
        .population = MAX(model->training->population, model->sample->text.size),
        .density = estimate_density(model),
    };
    int error = codebook_build(tokens, ranking->count, &traits, stored);
    free(tokens);
    return error;
}

int model_store(struct model *model, struct sink *stored, struct sink *why)
{
    struct ranking ranking = {0};
    int error = model_rank(model, &ranking);
    if (error == 0)
        error = store_ranked(model, &ranking, stored);
    if (error == -ERANGE)
        sink_printf(why, "the code 2^%u(%u) is too small for %u tokens; raise N or lower K",
                    model->code.bits, model->code.stoppers, ranking.count);
    ranking_free(&ranking);
    return error;
}
