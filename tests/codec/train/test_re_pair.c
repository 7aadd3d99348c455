/* Re-Pair, its stopping rules and the parser, each against a slow definition. */
#include "codec/train/methods.h"
#include "codec/train/parser.h"
#include "codec/train/re_pair.h"
#include "codec/train/units.h"
#include "tests/support/unit.h"

struct bench {
    struct sink text;
    uint32_t end;
    struct sample sample;
    struct training training;
    struct model model;
};

static void set_up(struct bench *bench, enum text_kind kind, size_t size)
{
    uint64_t seed = kind + size;
    *bench =
        (struct bench){.end = size, .training = {.code_choice = CODE_GIVEN, .code = CODE_ETDC}};
    text_generate(kind, size, &seed, &bench->text);
    bench->sample = (struct sample){sink_bytes(&bench->text), &bench->end, 1};
    require(model_init(&bench->model, &bench->training, &bench->sample) == 0);
    require(cut_into_units(&bench->model, UNIT_CHARACTER) == 0);
}

static void tear_down(struct bench *bench)
{
    model_free(&bench->model);
    sink_free(&bench->text);
}

static void assert_spells(const struct model *model, const uint32_t *ids, size_t count)
{
    struct sink text = {0};
    for (size_t i = 0; i < count; i++)
        if (ids[i] != BREAK) {
            struct bytes token = vocabulary_text(&model->vocabulary, ids[i]);
            sink_put(&text, token.data, token.size);
        }
    assert_true(bytes_equal(sink_bytes(&text), model->sample->text));
    sink_free(&text);
}

/* A copy of the sequence, on which each merge is made again the slow way. */
struct shadow {
    const struct model *model;
    uint32_t *cells;
    size_t length;
    size_t merges;
};

static struct shadow shadow_of(const struct model *model)
{
    uint32_t *cells = malloc(model->length * sizeof *cells);
    require(cells);
    return (struct shadow){model, memcpy(cells, model->cells, model->length * sizeof *cells),
                           model->length, 0};
}

static uint32_t count_pair(const struct shadow *shadow, uint32_t left, uint32_t right)
{
    uint32_t count = 0;
    for (size_t at = 0; at + 1 < shadow->length; at++)
        if (shadow->cells[at] == left && shadow->cells[at + 1] == right) {
            count++;
            at++;
        }
    return count;
}

static void merge_in_shadow(struct shadow *shadow, const struct merge *merge)
{
    size_t kept = 0;
    for (size_t at = 0; at < shadow->length; at++) {
        bool found = shadow->cells[at] == merge->left && shadow->cells[at + 1] == merge->right;
        shadow->cells[kept++] = found ? merge->joined : shadow->cells[at];
        at += found;
    }
    shadow->length = kept;
    shadow->merges++;
}

static enum merge_verdict check_most_frequent(void *context, const struct merge *merge)
{
    struct shadow *shadow = context;
    const struct vocabulary_entry *entries = shadow->model->vocabulary.entries;
    uint32_t count = merge->tally.count;
    assert_int_equal(count, count_pair(shadow, merge->left, merge->right));
    for (size_t at = 1; at + 2 < shadow->length; at++) {
        uint32_t left = shadow->cells[at], right = shadow->cells[at + 1];
        if (entries[left].size + entries[right].size <= TOKEN_SIZE_MAX)
            assert_true(count_pair(shadow, left, right) <= count + (count < 64 ? 0 : count / 32));
    }
    merge_in_shadow(shadow, merge);
    return MERGE_TAKE;
}

TEST(each_merge_is_of_the_most_frequent_pair)
{
    for (enum text_kind kind = 0; kind < TEXT_KINDS; kind++) {
        struct bench bench;
        set_up(&bench, kind, 1000);
        struct shadow shadow = shadow_of(&bench.model);
        assert_ok(re_pair(&bench.model, &(struct stopping_rule){check_most_frequent, &shadow,
                                                                PAIR_COUNT_MIN, TOKEN_SIZE_MAX}));
        assert_true(shadow.merges > 0);
        assert_int_equal(bench.model.length, shadow.length);
        assert_memory_equal(bench.model.cells, shadow.cells, shadow.length * sizeof(uint32_t));
        assert_spells(&bench.model, bench.model.cells, bench.model.length);
        free(shadow.cells);
        tear_down(&bench);
    }
}

#define TOKENS_MAX 4096

struct census {
    uint32_t counts[TOKENS_MAX];
    uint32_t kinds;
};

static void take_census(const struct shadow *shadow, struct census *census)
{
    *census = (struct census){0};
    for (size_t at = 1; at + 1 < shadow->length; at++) {
        require(shadow->cells[at] < TOKENS_MAX);
        census->kinds += census->counts[shadow->cells[at]]++ == 0;
    }
}

struct slow_rule {
    struct shadow shadow;
    uint32_t lengths[TOKENS_MAX];
    unsigned losses;
    bool stopped;
};

static enum merge_verdict slow_estimate(void *context, const struct merge *merge)
{
    struct slow_rule *rule = context;
    struct census census;
    take_census(&rule->shadow, &census);
    double blocks = (double)(rule->shadow.length - 2), symbols = 0, count = merge->tally.count;
    for (size_t id = 0; id < TOKENS_MAX; id++)
        symbols += census.counts[id] * rule->lengths[id];
    uint32_t length = rule->lengths[merge->joined] = code_length(CODE_ETDC, census.kinds);
    double size = (double)rule->shadow.model->covered;
    rule->stopped = 2 * size / blocks + length * count - symbols / blocks * 2 * count > 0 &&
                    census.kinds != 128;
    merge_in_shadow(&rule->shadow, merge);
    return rule->stopped ? MERGE_STOP : MERGE_TAKE;
}

static int falling(const void *left, const void *right)
{
    return (int)*(const uint32_t *)right - (int)*(const uint32_t *)left;
}

static long sorted_size(struct census census)
{
    long size = 0;
    qsort(census.counts, TOKENS_MAX, sizeof(uint32_t), falling);
    for (uint32_t rank = 0; rank < census.kinds; rank++)
        size += (long)(census.counts[rank] * code_length(CODE_ETDC, rank));
    return size;
}

static long length_of(const struct census *census, uint32_t id)
{
    uint32_t rank = 0;
    for (size_t other = 0; other < TOKENS_MAX; other++)
        rank += census->counts[other] > census->counts[id];
    return (long)code_length(CODE_ETDC, rank);
}

static enum merge_verdict slow_losses(void *context, const struct merge *merge)
{
    struct slow_rule *rule = context;
    struct census former, latter;
    take_census(&rule->shadow, &former);
    merge_in_shadow(&rule->shadow, merge);
    take_census(&rule->shadow, &latter);
    long delta = sorted_size(latter) - sorted_size(former) + length_of(&latter, merge->left) +
                 length_of(&latter, merge->right);
    rule->losses = delta > 0 ? rule->losses + 1 : 0;
    rule->stopped = rule->losses == 3;
    return rule->stopped ? MERGE_STOP : MERGE_TAKE;
}

static void assert_same_stop(int (*fast)(struct model *model),
                             enum merge_verdict (*slow)(void *context, const struct merge *merge))
{
    const enum text_kind kinds[] = {TEXT_ENGLISH, TEXT_JAPANESE, TEXT_XML, TEXT_DNA};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        struct bench subject, oracle;
        set_up(&subject, kinds[i], 20000);
        set_up(&oracle, kinds[i], 20000);
        struct slow_rule rule = {.shadow = shadow_of(&oracle.model)};
        assert_ok(model_price(&oracle.model));
        for (uint32_t id = 0; id < oracle.model.vocabulary.count; id++)
            rule.lengths[id] = oracle.model.vocabulary.entries[id].cost;
        assert_ok(re_pair(&oracle.model,
                          &(struct stopping_rule){slow, &rule, PAIR_COUNT_MIN, TOKEN_SIZE_MAX}));
        assert_ok(fast(&subject.model));
        assert_true(rule.stopped && rule.shadow.merges > 10);
        assert_int_equal(subject.model.vocabulary.count, oracle.model.vocabulary.count);
        free(rule.shadow.cells);
        tear_down(&subject);
        tear_down(&oracle);
    }
}

TEST(estimate_stops_where_the_re_pair_papers_formula_does)
{
    assert_same_stop(merge_by_estimate, slow_estimate);
}

TEST(losses_stop_where_sorting_every_time_does)
{
    assert_same_stop(merge_until_losses, slow_losses);
}

static enum merge_verdict take_all(void *context, const struct merge *merge)
{
    (void)context, (void)merge;
    return MERGE_TAKE;
}

static uint32_t least_cost(const struct vocabulary *vocabulary, struct bytes text)
{
    static uint32_t costs[PARSE_SIZE_MAX + 1];
    for (size_t end = 1; end <= text.size; end++) {
        costs[end] = UINT32_MAX;
        for (size_t size = 1; size <= MIN(end, TOKEN_SIZE_MAX); size++) {
            uint32_t id = vocabulary_find(vocabulary, bytes_of(text.data + end - size, size));
            if (id < vocabulary->count)
                costs[end] =
                    MIN(costs[end], costs[end - size] + parser_cost(&vocabulary->entries[id]));
        }
    }
    return costs[text.size];
}

TEST(parser_finds_the_cheapest_path)
{
    static struct parse_room room;
    static uint32_t ids[PARSE_SIZE_MAX];
    const size_t sizes[] = {1, 100, 700, PARSE_SIZE_MAX};
    for (size_t turn = 0; turn < TEXT_KINDS * COUNT_OF(sizes); turn++) {
        struct bench bench;
        struct parser *parser = NULL;
        set_up(&bench, turn % TEXT_KINDS, sizes[turn / TEXT_KINDS]);
        assert_ok(re_pair(&bench.model,
                          &(struct stopping_rule){take_all, NULL, PAIR_COUNT_MIN, TOKEN_SIZE_MAX}));
        vocabulary_drop_unused(&bench.model.vocabulary);
        assert_ok(model_price(&bench.model));
        require(parser_new(&bench.model, &parser) == 0);
        size_t count = parser_run(parser, bench.sample.text, &room, ids), cost = 0;
        for (size_t i = 0; i < count; i++)
            cost += parser_cost(&bench.model.vocabulary.entries[ids[i]]);
        assert_spells(&bench.model, ids, count);
        assert_int_equal(cost, least_cost(&bench.model.vocabulary, bench.sample.text));
        parser_free(parser);
        tear_down(&bench);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_merge_is_of_the_most_frequent_pair),
        cmocka_unit_test(estimate_stops_where_the_re_pair_papers_formula_does),
        cmocka_unit_test(losses_stop_where_sorting_every_time_does),
        cmocka_unit_test(parser_finds_the_cheapest_path),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
