#include <errno.h>

#include "search/grammar/cores.h"
#include "search/grammar/grammar_hits.h"
#include "tests/support/grammars.h"
#include "tests/support/unit.h"

#define DRAFTS 4
#define TEXT_SIZE 5000
#define PATTERNS_PER_GRAMMAR 120
#define STOP 7

struct fixture {
    struct sink texts[DRAFTS];
    struct grammar *grammar;
    struct grammar_index *index;
    uint64_t seed;
};

/* Takes the first draft as given. */
static void fixture_open(struct fixture *fixture)
{
    text_drafts(fixture->texts, DRAFTS, &fixture->seed);
    fixture->grammar = grammar_from(fixture->texts, DRAFTS);
    require(grammar_index_new(fixture->grammar, &fixture->index) == 0);
}

static void fixture_close(struct fixture *fixture)
{
    grammar_index_free(fixture->index);
    grammar_free(fixture->grammar);
    texts_free(fixture->texts, DRAFTS);
}

static int collect(void *context, uint64_t offset)
{
    sink_put(context, &offset, sizeof offset);
    return 0;
}

static void scan_plainly(struct bytes text, const struct needle *needle, size_t from, size_t to,
                         struct sink *offsets)
{
    size_t size = needle->text.size;
    for (size_t at = from; at < to && at + size <= text.size; at++) {
        if (!needle->sets) {
            const uint8_t *found = memmem(text.data + at, text.size - at, needle->text.data, size);
            if (!found)
                return;
            at = (size_t)(found - text.data);
        }
        size_t agreed = needle->sets ? 0 : size;
        while (agreed < size && byte_set_has(&needle->sets[agreed], text.data[at + agreed]))
            agreed++;
        if (agreed == size && at < to)
            collect(offsets, at);
    }
}

/* Returns whether the range has any hit. */
static bool check_range(const struct grammar_hits *hits, uint32_t number, struct bytes text,
                        const struct needle *needle, size_t from, size_t to)
{
    struct sink expected = {0}, found = {0};
    scan_plainly(text, needle, from, to, &expected);
    assert_ok(grammar_hits_each(hits, number, from, to, collect, &found));
    assert_true(bytes_equal(sink_bytes(&found), sink_bytes(&expected)));
    bool any = expected.size > 0;
    sink_free(&expected);
    sink_free(&found);
    return any;
}

/* Frees the hits. */
static void check_hits(struct fixture *fixture, const struct needle *needle,
                       struct grammar_hits *hits)
{
    for (uint32_t i = 0; i < DRAFTS; i++) {
        struct bytes text = sink_bytes(&fixture->texts[i]);
        assert_int_equal(grammar_hits_in(hits, i), check_range(hits, i, text, needle, 0, SIZE_MAX));
        size_t from = random_below(&fixture->seed, text.size);
        check_range(hits, i, text, needle, from, from + random_below(&fixture->seed, 300));
    }
    assert_false(grammar_hits_in(hits, DRAFTS));
    grammar_hits_free(hits);
}

/* Part of a draft, often at one of its ends, and sometimes with a byte changed. */
static void pick_pattern(struct fixture *fixture, size_t longest, struct sink *pattern)
{
    uint64_t *seed = &fixture->seed;
    const struct sink *text = &fixture->texts[random_below(seed, DRAFTS)];
    size_t scale = (size_t)4 << random_below(seed, 10);
    size_t size = 1 + random_below(seed, MIN(MIN(longest, text->size), scale));
    size_t starts[] = {0, text->size - size, random_below(seed, text->size - size + 1)};
    size_t place = random_below(seed, 8);
    pattern->size = 0;
    sink_put(pattern, text->data + starts[MIN(place, 2)], size);
    require(sink_error(pattern) == 0);
    if (random_below(seed, 4) == 0)
        pattern->data[random_below(seed, size)] = text->data[random_below(seed, text->size)];
}

typedef void (*trial)(struct fixture *fixture, struct sink *pattern);

static void on_hard_texts(trial try_one)
{
    enum { FIBONACCI = TEXT_KINDS, ONE_BYTE, TWO_LETTERS, TINY, KINDS };
    for (int kind = 0; kind < KINDS; kind++) {
        struct fixture fixture = {.seed = 1 + (uint64_t)kind};
        struct sink *text = fixture.texts, pattern = {0};
        if (kind < TEXT_KINDS)
            text_generate((enum text_kind)kind, TEXT_SIZE, &fixture.seed, text);
        else if (kind == FIBONACCI || kind == TINY)
            text_fibonacci(kind == TINY ? 1 : TEXT_SIZE, text);
        while (kind != TINY && text->size < TEXT_SIZE / 4)
            sink_put_int(text, kind == ONE_BYTE ? 0 : random_below(&fixture.seed, 2), 1);
        fixture_open(&fixture);
        for (int round = 0; round < PATTERNS_PER_GRAMMAR; round++)
            try_one(&fixture, &pattern);
        sink_free(&pattern);
        fixture_close(&fixture);
    }
}

static void check_find(struct fixture *fixture, const struct needle *needle)
{
    struct grammar_hits *hits;
    require(grammar_find(fixture->index, needle, NULL, &hits) == 0);
    check_hits(fixture, needle, hits);
}

static void try_find(struct fixture *fixture, struct sink *pattern)
{
    pick_pattern(fixture, SIZE_MAX, pattern);
    check_find(fixture, &(struct needle){.text = sink_bytes(pattern)});
}

TEST(search_agrees_with_memmem)
{
    on_hard_texts(try_find);
}

static void try_adjacency(struct fixture *fixture, struct sink *pattern)
{
    pick_pattern(fixture, SIZE_MAX, pattern);
    size_t parsed = 1 + random_below(&fixture->seed, 2 * pattern->size);
    struct grammar_hits *hits = hits_new(fixture->grammar);
    require(hits);
    assert_ok(hits_by_adjacency(hits, fixture->index, sink_bytes(pattern),
                                MIN(parsed, pattern->size), INT64_MAX));
    check_hits(fixture, &(struct needle){.text = sink_bytes(pattern)}, hits);
}

TEST(adjacency_alone_is_exact_however_much_is_parsed)
{
    on_hard_texts(try_adjacency);
}

static void try_sweep(struct fixture *fixture, struct sink *pattern)
{
    pick_pattern(fixture, SIZE_MAX, pattern);
    struct needle needle = {.text = sink_bytes(pattern)};
    struct grammar_hits *hits = hits_new(fixture->grammar);
    require(hits);
    assert_ok(hits_by_rule_sweep(hits, &needle, NULL));
    check_hits(fixture, &needle, hits);
}

TEST(sweep_alone_is_exact)
{
    on_hard_texts(try_sweep);
}

static void try_sets(struct fixture *fixture, struct sink *pattern)
{
    pick_pattern(fixture, NEEDLE_SETS_MAX, pattern);
    struct byte_set sets[NEEDLE_SETS_MAX] = {0};
    for (size_t i = 0; i < pattern->size; i++) {
        byte_set_add(&sets[i], pattern->data[i]);
        byte_set_add(&sets[i], pattern->data[random_below(&fixture->seed, pattern->size)]);
        if (random_below(&fixture->seed, 4) == 0)
            memset(&sets[i], UINT8_MAX, sizeof sets[i]);
    }
    check_find(fixture, &(struct needle){.text = sink_bytes(pattern), .sets = sets});
}

TEST(needle_with_byte_sets_is_exact)
{
    on_hard_texts(try_sets);
}

TEST(passage_has_few_cores_and_needs_few_steps)
{
    struct fixture fixture = {.seed = 1};
    text_generate(TEXT_JAPANESE, 200000, &fixture.seed, fixture.texts);
    fixture_open(&fixture);
    uint32_t cores[1000];
    for (int round = 0; round < 50; round++) {
        const uint8_t *start = fixture.texts[0].data + random_below(&fixture.seed, 190000);
        struct bytes passage = bytes_of(start, COUNT_OF(cores));
        assert_in_range(cores_of_pattern(fixture.index, passage, cores), 1, 80);
        struct grammar_hits *hits = hits_new(fixture.grammar);
        require(hits);
        assert_ok(hits_by_adjacency(hits, fixture.index, passage, passage.size, 1000));
        assert_true(grammar_hits_in(hits, 0));
        grammar_hits_free(hits);
    }
    fixture_close(&fixture);
}

static int stop_at_third(void *context, uint64_t offset)
{
    collect(context, offset);
    return ((struct sink *)context)->size == 3 * sizeof offset ? STOP : 0;
}

TEST(run_of_a_terabyte_is_searched_without_expanding_it)
{
    struct rule rules[TERMINALS + GRAMMAR_LEVELS_MAX] = {0};
    uint32_t root = 0;
    for (uint32_t i = TERMINALS; i < COUNT_OF(rules); root = i++)
        rules[i] = (struct rule){{root, root}};
    struct sink stored = {0}, found = {0};
    struct fixture fixture = {0};
    assert_ok(grammar_store(rules, COUNT_OF(rules), &root, 1, &stored));
    require(grammar_load(sink_bytes(&stored), &fixture.grammar) == 0);
    require(grammar_index_new(fixture.grammar, &fixture.index) == 0);

    static const uint8_t zeros[100000];
    struct needle needle = {.text = bytes_of(zeros, sizeof zeros)};
    struct grammar_hits *hits;
    require(grammar_find(fixture.index, &needle, NULL, &hits) == 0);
    uint64_t last = GRAMMAR_TEXT_SIZE_MAX - sizeof zeros;
    assert_ok(grammar_hits_each(hits, 0, last - 1, UINT64_MAX, collect, &found));
    assert_int_equal(grammar_hits_each(hits, 0, 5, UINT64_MAX, stop_at_third, &found), STOP);
    const uint64_t expected[] = {last - 1, last, 5};
    assert_true(bytes_equal(sink_bytes(&found), bytes_of(expected, sizeof expected)));

    grammar_hits_free(hits);
    sink_free(&found);
    sink_free(&stored);
    fixture_close(&fixture);
}

TEST(cancelled_search_ends)
{
    struct fixture fixture = {.seed = 1};
    text_fibonacci(1000, fixture.texts);
    fixture_open(&fixture);
    atomic_bool cancel = true;
    struct byte_set sets[2] = {0};
    struct needle needle = {.text = bytes_of_string("ab")};
    struct grammar_hits *hits;
    assert_int_equal(grammar_find(fixture.index, &needle, &cancel, &hits), -ECANCELED);
    needle.sets = sets;
    assert_int_equal(grammar_find(fixture.index, &needle, &cancel, &hits), -ECANCELED);
    fixture_close(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(search_agrees_with_memmem),
        cmocka_unit_test(adjacency_alone_is_exact_however_much_is_parsed),
        cmocka_unit_test(sweep_alone_is_exact),
        cmocka_unit_test(needle_with_byte_sets_is_exact),
        cmocka_unit_test(passage_has_few_cores_and_needs_few_steps),
        cmocka_unit_test(run_of_a_terabyte_is_searched_without_expanding_it),
        cmocka_unit_test(cancelled_search_ends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
