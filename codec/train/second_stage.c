#include "codec/train/second_stage.h"

#include <stdlib.h>

#include "codec/base/list.h"
#include "codec/block.h"
#include "codec/deflate.h"
#include "codec/train/refine.h"

#define TRIAL_SIZE_MAX (2 << 20)
#define TRIAL_SHARE 4
#define TRIAL_LEVEL 4
/* The trial comes before the vocabulary is complete, when deflate still finds more than it will in
 * the end: up to a third of the stream in prose, and about half in markup. */
#define SAVING_PERCENT_MIN 40

struct deflate_trial {
    const struct model *model;
    struct parser *parser;
    uint32_t *ranks; /* by token */
    struct sink stream, deflated;
    size_t before, after;
    struct parse_room room;
    uint32_t ids[PARSE_SIZE_MAX];
};

static int try_block(struct deflate_trial *trial, struct bytes text)
{
    trial->stream.size = trial->deflated.size = 0;
    for (struct cursor in = {.rest = text}; in.rest.size > 0;) {
        struct bytes slice = cursor_take(&in, MIN(in.rest.size, PARSE_SIZE_MAX));
        size_t count = parser_run(trial->parser, slice, &trial->room, trial->ids);
        for (size_t i = 0; i < count; i++) {
            uint8_t symbols[CODEWORD_SYMBOLS_MAX];
            size_t length = code_symbols(trial->model->code, trial->ranks[trial->ids[i]], symbols);
            sink_put(&trial->stream, symbols, MIN(length, sizeof symbols));
        }
    }
    int error = sink_error(&trial->stream);
    if (error == 0)
        error = deflate_bytes(sink_bytes(&trial->stream), TRIAL_LEVEL, &trial->deflated);
    trial->before += trial->stream.size;
    trial->after += MIN(trial->stream.size, trial->deflated.size);
    return error < 0 ? error : model_cancel_error(trial->model);
}

static int try_blocks(struct deflate_trial *trial)
{
    struct sink blocks = {0};
    const struct sample *sample = trial->model->sample;
    sample_slices(sample, BLOCK_TEXT_SIZE, MIN(sample->text.size / TRIAL_SHARE, TRIAL_SIZE_MAX),
                  &blocks);
    int error = sink_error(&blocks);
    for (size_t i = 0; error == 0 && i < LIST_COUNT(blocks, struct bytes); i++)
        error = try_block(trial, LIST_ITEMS(blocks, struct bytes)[i]);
    sink_free(&blocks);
    sink_free(&trial->stream);
    sink_free(&trial->deflated);
    return error;
}

int consider_second_stage(struct model *model)
{
    vocabulary_drop_unused(&model->vocabulary);
    struct ranking ranking = {0};
    struct deflate_trial *trial = calloc(1, sizeof *trial);
    if (!trial)
        return -ENOMEM;
    trial->model = model;
    trial->ranks = calloc(model->vocabulary.count, sizeof *trial->ranks);
    int error = trial->ranks ? model_rank(model, &ranking) : -ENOMEM;
    /* Deflate finds little in symbols that straddle bytes. */
    if (error == 0 && model->code.bits == 8) {
        for (uint32_t rank = 0; rank < ranking.count; rank++)
            trial->ranks[ranking.ids[rank]] = rank;
        error = parser_new(model, &trial->parser);
        if (error == 0)
            error = try_blocks(trial);
        model->deflate = trial->after * 100 < trial->before * (100 - SAVING_PERCENT_MIN);
    }
    ranking_free(&ranking);
    parser_free(trial->parser);
    free(trial->ranks);
    free(trial);
    return error;
}
