#include "codec/train/refine.h"

#include <stdlib.h>

#include "codec/base/list.h"
#include "codec/base/parallel.h"

/* A codebook spells a token as shorter ones joined, and the store keeps two copies of it. This is
 * what one more join costs in both together. */
#define JOIN_BITS 36

/* Tokens that overlap split their occurrences among them, and those that survive a pruning gain
 * much from the rest. So beyond one symbol, only this fraction of a displacement is charged; the
 * whole would prune too many. */
#define DISPLACEMENT_DIVISOR 3

struct reparsing {
    struct model *model;
    const struct parser *parser;
    const struct bytes *slices;
    struct parse_room *rooms; /* one for each worker */
    struct {
        uint32_t first, count;
    } * runs; /* where each slice's tokens lie until they are gathered */
};

static int parse_slice(void *context, size_t index, unsigned worker)
{
    struct reparsing *job = context;
    job->runs[index].count = parser_run(job->parser, job->slices[index], &job->rooms[worker],
                                        job->model->cells + job->runs[index].first);
    return model_cancel_error(job->model);
}

static int parse_slices(struct reparsing *job, size_t count)
{
    struct model *model = job->model;
    for (size_t i = 0, first = model->length; i < count; first += job->slices[i++].size + 1)
        job->runs[i].first = first;
    int error = parallel_for(count, parse_slice, job);
    for (size_t i = 0; error == 0 && i < count; i++) {
        memmove(model->cells + model->length, model->cells + job->runs[i].first,
                job->runs[i].count * sizeof *model->cells);
        model->length += job->runs[i].count;
        model->cells[model->length++] = BREAK;
        model->covered += job->slices[i].size;
    }
    return error;
}

static int reparse(struct model *model, const struct parser *parser, size_t size)
{
    struct sink slices = {0};
    size = sample_slices(model->sample, PARSE_SIZE_MAX, size, &slices);
    size_t count = LIST_COUNT(slices, struct bytes);
    struct reparsing job = {
        .model = model,
        .parser = parser,
        .slices = LIST_ITEMS(slices, struct bytes),
        .rooms = malloc(parallel_workers() * sizeof *job.rooms),
        .runs = calloc(count + 1, sizeof *job.runs),
    };
    int error = -ENOMEM;
    if (job.rooms && job.runs && !slices.failed)
        error = model_restart(model, size + count);
    if (error == 0)
        error = parse_slices(&job, count);
    free(job.rooms);
    free(job.runs);
    sink_free(&slices);
    return error < 0 ? error : model_weigh(model);
}

/* Short codewords are scarce. A token that takes one pushes another, the lightest of each length
 * from there on, to the next length, and it must save that cost too. */
struct displacement_costs {
    uint64_t by_length[CODEWORD_SYMBOLS_MAX + 1];
    size_t longest;
};

static void find_displacement_costs(struct code code, const struct ranking *ranking,
                                    struct displacement_costs *displaced)
{
    displaced->longest = MIN(code_length(code, ranking->count - 1), CODEWORD_SYMBOLS_MAX);
    displaced->by_length[displaced->longest] = 0;
    for (size_t length = displaced->longest - 1; length > 0; length--) {
        uint64_t pushed = ranking->weights[code_capacity(code, length)];
        displaced->by_length[length] = displaced->by_length[length + 1] +
                                       (length == 1 ? pushed : pushed / DISPLACEMENT_DIVISOR);
    }
}

/* The symbols that a token of this weight costs in all, at the length that suits it. */
static uint64_t symbols_spent(const struct displacement_costs *displaced, uint64_t weight)
{
    uint64_t least = UINT64_MAX;
    for (size_t length = 1; length <= displaced->longest; length++)
        least = MIN(least, weight * length + displaced->by_length[length]);
    return least;
}

static void prune_token(struct model *model, struct parser *parser,
                        const struct displacement_costs *displaced, uint32_t id,
                        struct parse_room *room)
{
    struct vocabulary_entry *entries = model->vocabulary.entries;
    uint64_t weight = entries[id].weight;
    uint16_t cost = parser_set_cost(parser, id, COST_BARRED);
    if (weight == 0)
        return;
    uint32_t parts[TOKEN_SIZE_MAX];
    size_t count = parser_run(parser, vocabulary_text(&model->vocabulary, id), room, parts);
    uint64_t without = 0;
    for (size_t i = 0; i < count; i++)
        without += symbols_spent(displaced, entries[parts[i]].weight + weight) -
                   symbols_spent(displaced, entries[parts[i]].weight);
    uint64_t price = (count - 1) * model_threshold(model, JOIN_BITS);
    uint64_t with = symbols_spent(displaced, weight) * model->code.bits + price;
    if (count == 1 || without * model->code.bits > with) {
        parser_set_cost(parser, id, cost);
        return;
    }
    entries[id].weight = 0;
    for (size_t i = 0; i < count; i++)
        entries[parts[i]].weight += weight;
}

static int longer_first(const void *left, const void *right, void *context)
{
    const struct vocabulary_entry *entries = context;
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;
    if (entries[a].size != entries[b].size)
        return entries[b].size - entries[a].size;
    return a < b ? -1 : 1;
}

/* Takes the weight from each token that saves less than it costs, and gives it to the tokens that
 * will stand in for it. Long tokens go first, so that each is judged with all that it inherits. */
static int prune(struct model *model, struct parser *parser)
{
    struct vocabulary_entry *entries = model->vocabulary.entries;
    struct ranking ranking = {0};
    struct displacement_costs displaced;
    struct parse_room *room = malloc(sizeof *room);
    int error = room ? model_rank(model, &ranking) : -ENOMEM;
    if (error == 0) {
        find_displacement_costs(model->code, &ranking, &displaced);
        for (uint32_t id = 0; id < model->vocabulary.count; id++) {
            bool live = id < SINGLE_BYTES || entries[id].weight > 0;
            parser_set_cost(parser, id, live ? parser_cost(&entries[id]) : COST_BARRED);
        }
        qsort_r(ranking.ids, ranking.count, sizeof *ranking.ids, longer_first, entries);
    }
    for (size_t i = 0; error == 0 && ranking.ids[i] >= SINGLE_BYTES; i++) {
        prune_token(model, parser, &displaced, ranking.ids[i], room);
        error = model_cancel_error(model);
    }
    free(room);
    ranking_free(&ranking);
    return error;
}

int refine(struct model *model, size_t size, unsigned prunings)
{
    struct parser *parser = NULL;
    vocabulary_drop_unused(&model->vocabulary);
    int error = model_price(model);
    if (error == 0)
        error = parser_new(model, &parser);
    if (error == 0)
        error = reparse(model, parser, size);
    for (unsigned i = 0; error == 0 && i < prunings; i++)
        error = prune(model, parser);
    parser_free(parser);
    return error;
}
