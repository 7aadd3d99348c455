#include "search/match/plan.h"

#include <errno.h>
#include <float.h>
#include <stdlib.h>

#include "codec/base/list.h"

/* More covers than this take longer to plan for than the automaton takes to meet one of them. */
#define COVERS_MAX 3500
/* A neighbour that may be any of more tokens than this is not worth knowing about. */
#define NEIGHBOURS_MAX 800
/* The same for the number of tokens to look at, which is often several times larger. */
#define ESTIMATE_SLACK 4

/* Anchors are ranked by the share of tokens that would become candidates. */
#define HALVING_NEIGHBOURS 400 /* a side that may be so many tokens halves a share */
#define DISCOUNT_MIN 0.1f      /* common tokens tend to have common neighbours */
#define CROWDING_SHARE 3e-5f   /* what each token adds by making the filter's buckets wider */

/* Effort is counted in tokens looked at. The search for a better anchor ends once it has cost a
 * fair part of what the candidates of the best so far will, in some tens of megabytes of text. */
#define EFFORT_FOR_ALL_CANDIDATES 1.5e6f
#define ANCHOR_EFFORT_MAX 12000
#define NEIGHBOURS_EFFORT_MAX 16000 /* for all needles together */

/* About how many shapes a needle's covers are grouped into. More take longer to sort into buckets,
 * and hardly improve them. */
#define SHAPES_WANTED 16
#define GROUPS 37 /* a prime, to spread the kinds of shape */

/* A filter that passes more symbols than this is slower than the automaton. */
#define PASS_RATE_MAX 0.11f

/* Needles that share a lane of the automaton let far more through, so where the filter has its
 * guards it is kept longer. */
#define SHARED_LANES_FACTOR 8

static atomic_int forced = STRATEGY_CHEAPEST;

/* The symbols that can lie beside a cover, on one side: `near` is next to its codeword, and `far`
 * is one further back. */
struct neighbour_symbols {
    bool known;
    struct byte_set near, far;
};

struct planner {
    struct plan *plan;
    const struct cover_finder *finder;
    struct code code;
    size_t neighbours_effort;
    size_t covers_left;
    struct sink best, trial;              /* covers */
    float discounts[PATTERN_HEAD_MAX][2]; /* 0 until worked out */
    struct filter_builder builder;
    struct neighbour_symbols unknown_before, unknown_after;
    struct neighbour_symbols before[PATTERN_HEAD_MAX], after[PATTERN_HEAD_MAX];
};

static const struct cover *covers_in(const struct sink *sink, size_t *count)
{
    *count = LIST_COUNT(*sink, struct cover);
    return LIST_ITEMS(*sink, struct cover);
}

/* The factor by which a cover's share of the candidates falls when the filter also tests the token
 * beside it. */
static float discount(struct planner *planner, const struct pattern *pattern, size_t position,
                      enum cover_kind kind)
{
    float *known = &planner->discounts[position][kind == COVER_STARTING];
    if (*known == 0) {
        float tokens = (float)cover_finder_estimate(planner->finder,
                                                    (struct cover_query){pattern, position, kind});
        *known = MAX(tokens / (tokens + HALVING_NEIGHBOURS), DISCOUNT_MIN);
    }
    return *known;
}

static float candidate_share(struct planner *planner, const struct pattern *pattern,
                             const struct sink *sink)
{
    const struct codebook *book = planner->plan->book;
    size_t count;
    const struct cover *covers = covers_in(sink, &count);
    float sum = CROWDING_SHARE * (float)count;
    for (size_t i = 0; i < count; i++) {
        float share = codebook_share(book, covers[i].rank);
        size_t end = cover_end(book, covers[i]);
        if (covers[i].start > 0)
            share *= discount(planner, pattern, (size_t)covers[i].start - 1, COVER_ENDING);
        if (end < pattern->head)
            share *= discount(planner, pattern, end, COVER_STARTING);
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
        estimates[i] =
            cover_finder_estimate(planner->finder, (struct cover_query){pattern, i, COVER_ANY});
    ssize_t anchor = -E2BIG;
    float least = FLT_MAX;
    for (size_t tries = 0, effort = 0; tries < pattern->head; tries++) {
        struct cover_query query = {pattern, index_of_least(estimates, pattern->head), COVER_ANY};
        size_t estimate = estimates[query.position];
        estimates[query.position] = SIZE_MAX;
        effort += cover_finder_effort(planner->finder, estimate);
        bool pays =
            effort <= ANCHOR_EFFORT_MAX && (float)effort / EFFORT_FOR_ALL_CANDIDATES < least;
        if ((tries > 0 && !pays) || estimate / ESTIMATE_SLACK > planner->covers_left)
            break;
        ssize_t count =
            cover_finder_list(planner->finder, query, planner->covers_left, &planner->trial);
        if (count == -ENOMEM)
            return count;
        float share = count < 0 ? FLT_MAX : candidate_share(planner, pattern, &planner->trial);
        if (share < least) {
            struct sink spare = planner->best;
            planner->best = planner->trial;
            planner->trial = spare;
            least = share;
            anchor = (ssize_t)query.position;
        }
    }
    return anchor;
}

/* Narrows a side to the codewords of the tokens that answer the query, if they are few. */
static void learn_side(struct planner *planner, struct cover_query query,
                       struct neighbour_symbols *side)
{
    side->known = true;
    size_t estimate = cover_finder_estimate(planner->finder, query);
    if (planner->neighbours_effort > NEIGHBOURS_EFFORT_MAX ||
        estimate / ESTIMATE_SLACK > NEIGHBOURS_MAX)
        return;
    planner->neighbours_effort += cover_finder_effort(planner->finder, estimate);
    if (cover_finder_list(planner->finder, query, NEIGHBOURS_MAX, &planner->trial) < 0)
        return;
    *side = (struct neighbour_symbols){.known = true};
    size_t count;
    const struct cover *covers = covers_in(&planner->trial, &count);
    for (size_t i = 0; i < count; i++) {
        uint8_t symbols[CODEWORD_SYMBOLS_MAX];
        size_t length = code_symbols(planner->code, covers[i].rank, symbols);
        byte_set_add(&side->near, symbols[query.kind == COVER_STARTING ? 0 : length - 1]);
        if (length > 1)
            byte_set_add(&side->far, symbols[length - 2]);
        else
            set_merge(&side->far, &planner->unknown_before.near);
    }
}

static const struct neighbour_symbols *side_before(struct planner *planner,
                                                   const struct pattern *pattern, ptrdiff_t start)
{
    if (start <= 0)
        return &planner->unknown_before;
    struct neighbour_symbols *side = &planner->before[start];
    if (!side->known) {
        *side = planner->unknown_before;
        learn_side(planner, (struct cover_query){pattern, (size_t)start - 1, COVER_ENDING}, side);
    }
    return side;
}

/* Only the head is sure to lie within the block, so nothing is asked of what follows it. */
static const struct neighbour_symbols *side_after(struct planner *planner,
                                                  const struct pattern *pattern, size_t end)
{
    if (end >= pattern->head)
        return &planner->unknown_after;
    struct neighbour_symbols *side = &planner->after[end];
    if (!side->known) {
        *side = planner->unknown_after;
        learn_side(planner, (struct cover_query){pattern, end, COVER_STARTING}, side);
    }
    return side;
}

/* Sets the shape of a cover. Returns a number that is the same for shapes that differ only in their
 * own codeword. */
static size_t shape_of(struct planner *planner, const struct pattern *pattern, struct cover cover,
                       struct shape *out)
{
    uint8_t symbols[CODEWORD_SYMBOLS_MAX];
    size_t length = code_symbols(planner->code, cover.rank, symbols);
    uint8_t stopper = symbols[length - 1];
    struct shape shape;
    if (length == 1) {
        const struct neighbour_symbols *before = side_before(planner, pattern, cover.start);
        shape.places[0] = before->far;
        shape.places[1] = before->near;
    } else {
        shape.places[0] = length == 2 ? side_before(planner, pattern, cover.start)->near
                                      : set_of_byte(symbols[length - 3]);
        shape.places[1] = set_of_byte(symbols[length - 2]);
    }
    shape.places[2] = set_of_byte(stopper);
    size_t end = cover_end(planner->plan->book, cover);
    shape.places[3] = side_after(planner, pattern, end)->near;
    *out = shape;
    size_t start = length > FILTER_BEFORE ? 0 : (size_t)MAX(cover.start, 0);
    return (start * (PATTERN_HEAD_MAX + 1) + MIN(end, pattern->head)) * FILTER_WIDTH +
           MIN(length, FILTER_BEFORE + 1);
}

/* Many covers crowd the buckets however well they are placed, so like ones are placed together. */
static void add_shapes(struct planner *planner, const struct pattern *pattern,
                       const struct cover *covers, size_t count)
{
    struct shape_group {
        size_t kind, size;
        struct shape shape;
    } groups[GROUPS] = {0};
    for (size_t i = 0; i < count; i++) {
        struct shape shape;
        size_t kind = shape_of(planner, pattern, covers[i], &shape);
        struct shape_group *group = &groups[kind % GROUPS];
        if (group->size > 0 && (group->kind != kind || group->size > count / SHAPES_WANTED)) {
            filter_add(&planner->builder, &group->shape);
            *group = (struct shape_group){0};
        }
        group->kind = kind;
        group->size++;
        shape_merge(&group->shape, &shape);
    }
    for (size_t i = 0; i < GROUPS; i++)
        if (groups[i].size > 0)
            filter_add(&planner->builder, &groups[i].shape);
}

static int add_pattern(struct planner *planner, const struct pattern *pattern, uint8_t *anchor)
{
    memset(planner->discounts, 0, pattern->head * sizeof(*planner->discounts));
    ssize_t chosen = choose_anchor(planner, pattern);
    if (chosen < 0)
        return (int)chosen;
    *anchor = (uint8_t)chosen;
    for (size_t i = 0; i < pattern->head; i++)
        planner->before[i].known = planner->after[i].known = false;
    size_t count;
    const struct cover *covers = covers_in(&planner->best, &count);
    add_shapes(planner, pattern, covers, count);
    planner->covers_left -= count;
    return guards_add(&planner->plan->guards, pattern, covers, count);
}

/* Returns 0, -E2BIG if the patterns have more covers than the limit, or -ENOMEM. */
static int plan_filter(struct plan *plan, const struct cover_finder *finder,
                       const struct patterns *patterns, size_t limit)
{
    struct code code = plan->book->traits.code;
    struct byte_set any = set_of_range(0, 1u << code.bits);
    struct planner planner = {
        .plan = plan,
        .finder = finder,
        .code = code,
        .covers_left = limit,
        .unknown_before = {.near = set_of_range(code_first_stopper(code), code.stoppers),
                           .far = any},
        .unknown_after = {.near = any},
    };
    guards_init(&plan->guards, plan->book);
    filter_begin(&planner.builder);
    int error = 0;
    for (size_t i = 0; i < patterns->count && error == 0; i++)
        error = add_pattern(&planner, &patterns->each[i], &plan->anchors[i]);
    if (error == 0)
        filter_finish(&planner.builder, code.bits, &plan->filter);
    sink_free(&planner.best);
    sink_free(&planner.trial);
    return error;
}

int plan_new(const struct codebook *book, const struct cover_finder *finder,
             const struct patterns *patterns, struct plan **out)
{
    struct plan *plan = calloc(1, sizeof(*plan));
    if (!plan)
        return -ENOMEM;
    plan->book = book;
    enum plan_strategy strategy = (enum plan_strategy)forced;
    bool shared = patterns->count > AUTOMATON_LANES && codewords_are_short(book);
    size_t factor = shared ? SHARED_LANES_FACTOR : 1;
    int error = -E2BIG;
    if (strategy != STRATEGY_AUTOMATON)
        error = plan_filter(plan, finder, patterns,
                            strategy == STRATEGY_FILTER ? SIZE_MAX : factor * COVERS_MAX);
    if (error == -E2BIG ||
        (strategy == STRATEGY_CHEAPEST && plan->filter.pass_rate > (float)factor * PASS_RATE_MAX)) {
        plan->automaton = token_automaton_new(book, patterns, plan->anchors);
        error = plan->automaton ? 0 : -ENOMEM;
    }
    if (error < 0)
        plan_free(plan);
    else
        *out = plan;
    return error;
}

void plan_free(struct plan *plan)
{
    if (!plan)
        return;
    free(plan->automaton);
    guards_free(&plan->guards);
    free(plan);
}

void plan_force(enum plan_strategy strategy)
{
    forced = (int)strategy;
}
