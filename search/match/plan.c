#include "search/match/plan.h"

#include <errno.h>
#include <float.h>
#include <stdlib.h>

/* More covers than this take longer to plan for than the automaton takes to meet one of them. */
#define COVERS_MAX 2000
/* A neighbour that may be any of more tokens than this is not worth knowing about. */
#define NEIGHBOURS_MAX 400
/* The same for the number of tokens to look at, which is often several times larger. */
#define ESTIMATE_SLACK 4

/* Anchors are ranked by the share of tokens that would become candidates. */
#define NEIGHBOUR_DISCOUNT 0.2f /* what is left of a token's share if a neighbour must fit too */
#define CROWDING_SHARE 4e-6f    /* what each token adds by making the filter's buckets wider */
#define GOOD_SHARE 2e-4f        /* so low that looking for a better anchor cannot pay */

/* A filter that passes more symbols than this is slower than the automaton. */
#define PASS_RATE_MAX 0.2f

/* How many questions to ask of the lexicon: each is a pass over all tokens until it is indexed. */
struct effort {
    size_t anchors;    /* for each needle */
    size_t neighbours; /* in all */
};

static const struct effort with_index = {6, 256}, without_index = {2, 6};

static atomic_int forced = STRATEGY_CHEAPEST;

/* The symbols that can lie on one side of a place in a pattern where one token meets the next. */
struct side {
    bool known;
    struct byte_set near, far;
};

struct planner {
    struct plan *plan;
    const struct lexicon *lexicon;
    struct code code;
    struct effort effort;
    size_t covers_left;
    struct sink best, trial; /* covers */
    struct filter_builder builder;
    struct side unknown_before, unknown_after;
    struct side before[PATTERN_HEAD_MAX], after[PATTERN_HEAD_MAX];
};

static const struct cover *covers_in(const struct sink *sink, size_t *count)
{
    *count = sink->size / sizeof(struct cover);
    return (const struct cover *)sink->data;
}

static size_t cover_end(const struct codebook *book, struct cover cover)
{
    return (size_t)cover.start + codebook_token(book, cover.rank).size;
}

static float candidate_share(const struct codebook *book, const struct pattern *pattern,
                             const struct sink *sink)
{
    size_t count;
    const struct cover *covers = covers_in(sink, &count);
    float sum = CROWDING_SHARE * (float)count;
    for (size_t i = 0; i < count; i++) {
        float share = codebook_share(book, covers[i].rank);
        if (covers[i].start > 0)
            share *= NEIGHBOUR_DISCOUNT;
        if (cover_end(book, covers[i]) < pattern->head)
            share *= NEIGHBOUR_DISCOUNT;
        sum += share;
    }
    return sum;
}

static size_t index_of_least(const size_t *values, size_t count)
{
    size_t least = 0;
    for (size_t i = 1; i < count; i++)
        if (values[i] < values[least])
            least = i;
    return least;
}

/* Returns the anchor, with its covers in planner->best; -E2BIG if all have too many; or -ENOMEM. */
static ssize_t choose_anchor(struct planner *planner, const struct pattern *pattern)
{
    size_t estimates[PATTERN_HEAD_MAX] = {0};
    for (size_t i = 0; i < pattern->head; i++)
        estimates[i] = lexicon_estimate(planner->lexicon, (struct question){pattern, i, COVER_ANY});
    ssize_t anchor = -E2BIG;
    float least = FLT_MAX;
    for (size_t tries = MIN(planner->effort.anchors, pattern->head); tries > 0; tries--) {
        struct question question = {pattern, index_of_least(estimates, pattern->head), COVER_ANY};
        if (least < GOOD_SHARE ||
            estimates[question.position] / ESTIMATE_SLACK > planner->covers_left)
            break;
        estimates[question.position] = SIZE_MAX;
        ssize_t count =
            lexicon_covers(planner->lexicon, question, planner->covers_left, &planner->trial);
        if (count == -ENOMEM)
            return count;
        float share =
            count < 0 ? FLT_MAX : candidate_share(planner->plan->book, pattern, &planner->trial);
        if (share < least) {
            struct sink spare = planner->best;
            planner->best = planner->trial;
            planner->trial = spare;
            least = share;
            anchor = (ssize_t)question.position;
        }
    }
    return anchor;
}

/* Narrows a side to the codewords of the tokens that answer the question, if they are few. */
static void learn_side(struct planner *planner, struct question question, struct side *side)
{
    side->known = true;
    if (planner->effort.neighbours == 0 ||
        lexicon_estimate(planner->lexicon, question) / ESTIMATE_SLACK > NEIGHBOURS_MAX)
        return;
    planner->effort.neighbours--;
    if (lexicon_covers(planner->lexicon, question, NEIGHBOURS_MAX, &planner->trial) < 0)
        return;
    *side = (struct side){.known = true};
    size_t count;
    const struct cover *covers = covers_in(&planner->trial, &count);
    for (size_t i = 0; i < count; i++) {
        uint8_t symbols[CODEWORD_SYMBOLS_MAX];
        size_t length = code_symbols(planner->code, covers[i].rank, symbols);
        byte_set_add(&side->near, symbols[question.kind == COVER_STARTING ? 0 : length - 1]);
        if (length > 1)
            byte_set_add(&side->far, symbols[length - 2]);
        else
            set_merge(&side->far, &planner->unknown_before.near);
    }
}

static const struct side *side_before(struct planner *planner, const struct pattern *pattern,
                                      ptrdiff_t start)
{
    if (start <= 0)
        return &planner->unknown_before;
    struct side *side = &planner->before[start];
    if (!side->known) {
        *side = planner->unknown_before;
        learn_side(planner, (struct question){pattern, (size_t)start - 1, COVER_ENDING}, side);
    }
    return side;
}

/* Only the head is sure to lie within the block, so nothing is asked of what follows it. */
static const struct side *side_after(struct planner *planner, const struct pattern *pattern,
                                     size_t end)
{
    if (end >= pattern->head)
        return &planner->unknown_after;
    struct side *side = &planner->after[end];
    if (!side->known) {
        *side = planner->unknown_after;
        learn_side(planner, (struct question){pattern, end, COVER_STARTING}, side);
    }
    return side;
}

static void add_cover(struct planner *planner, const struct pattern *pattern, struct cover cover)
{
    uint8_t symbols[CODEWORD_SYMBOLS_MAX];
    size_t length = code_symbols(planner->code, cover.rank, symbols);
    uint8_t stopper = symbols[length - 1];
    struct shape shape;
    if (length == 1) {
        const struct side *before = side_before(planner, pattern, cover.start);
        shape.places[0] = before->far;
        shape.places[1] = before->near;
    } else {
        shape.places[0] = length == 2 ? side_before(planner, pattern, cover.start)->near
                                      : set_of_byte(symbols[length - 3]);
        shape.places[1] = set_of_byte(symbols[length - 2]);
    }
    shape.places[2] = set_of_byte(stopper);
    shape.places[3] = side_after(planner, pattern, cover_end(planner->plan->book, cover))->near;
    filter_add(&planner->builder, &shape);
    set_merge(&planner->plan->endings[stopper], &shape.places[1]);
}

static int add_pattern(struct planner *planner, const struct pattern *pattern, uint8_t *anchor)
{
    ssize_t chosen = choose_anchor(planner, pattern);
    if (chosen < 0)
        return (int)chosen;
    *anchor = (uint8_t)chosen;
    for (size_t i = 0; i < pattern->head; i++)
        planner->before[i].known = planner->after[i].known = false;
    size_t count;
    const struct cover *covers = covers_in(&planner->best, &count);
    for (size_t i = 0; i < count; i++)
        add_cover(planner, pattern, covers[i]);
    planner->covers_left -= count;
    return 0;
}

/* Returns 0, -E2BIG if the patterns have more covers than the limit, or -ENOMEM. */
static int plan_filter(struct plan *plan, const struct lexicon *lexicon,
                       const struct patterns *patterns, size_t limit)
{
    struct code code = plan->book->traits.code;
    struct byte_set any = set_of_range(0, 1u << code.bits);
    struct planner planner = {
        .plan = plan,
        .lexicon = lexicon,
        .code = code,
        .effort = lexicon_is_indexed(lexicon) ? with_index : without_index,
        .covers_left = limit,
        .unknown_before = {.near = set_of_range(code_first_stopper(code), code.stoppers),
                           .far = any},
        .unknown_after = {.near = any},
    };
    filter_begin(&planner.builder);
    int result = 0;
    for (size_t i = 0; i < patterns->count && result == 0; i++)
        result = add_pattern(&planner, &patterns->each[i], &plan->anchors[i]);
    if (result == 0)
        filter_finish(&planner.builder, code.bits, &plan->filter);
    sink_free(&planner.best);
    sink_free(&planner.trial);
    return result;
}

int plan_new(const struct codebook *book, const struct lexicon *lexicon,
             const struct patterns *patterns, struct plan **out)
{
    struct plan *plan = calloc(1, sizeof(*plan));
    if (!plan)
        return -ENOMEM;
    plan->book = book;
    enum strategy strategy = (enum strategy)forced;
    int result = -E2BIG;
    if (strategy != STRATEGY_AUTOMATON)
        result = plan_filter(plan, lexicon, patterns,
                             strategy == STRATEGY_FILTER ? SIZE_MAX : COVERS_MAX);
    if (result == -E2BIG ||
        (strategy == STRATEGY_CHEAPEST && plan->filter.pass_rate > PASS_RATE_MAX)) {
        plan->automaton = automaton_new(book, patterns, plan->anchors);
        result = plan->automaton ? 0 : -ENOMEM;
    }
    if (result < 0)
        plan_free(plan);
    else
        *out = plan;
    return result;
}

void plan_free(struct plan *plan)
{
    if (plan)
        free(plan->automaton);
    free(plan);
}

void plan_force(enum strategy strategy)
{
    forced = (int)strategy;
}
