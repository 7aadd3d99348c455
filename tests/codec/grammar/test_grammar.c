#include <errno.h>

#include "codec/grammar/landmarks.h"
#include "codec/grammar/rules.h"
#include "tests/support/grammars.h"
#include "tests/support/unit.h"

static void assert_range_reads(const struct grammar *grammar, uint32_t number, struct bytes text,
                               size_t offset, size_t size)
{
    uint8_t *read = malloc(MAX(size, 1));
    require(read);
    assert_ok(grammar_read(grammar, number, offset, (struct buffer){read, size}));
    assert_memory_equal(read, text.data + offset, size);
    free(read);
}

static int load_error(struct bytes stored)
{
    struct grammar *grammar = NULL;
    int error = grammar_load(stored, &grammar);
    grammar_free(grammar);
    return error;
}

TEST(any_range_of_any_text_reads_back)
{
    uint64_t seed = 1;
    for (enum text_kind kind = 0; kind < TEXT_KINDS; kind++) {
        struct sink texts[40] = {0};
        for (size_t i = 0; i < COUNT_OF(texts); i++)
            text_generate(kind, i < 32 ? i + 1 : 1 + random_below(&seed, 50000), &seed, &texts[i]);
        struct grammar *grammar = grammar_from(texts, COUNT_OF(texts));
        assert_int_equal(grammar_texts(grammar), COUNT_OF(texts));
        for (uint32_t i = 0; i < COUNT_OF(texts); i++) {
            struct bytes text = sink_bytes(&texts[i]);
            assert_int_equal(grammar_text_size(grammar, i), text.size);
            assert_range_reads(grammar, i, text, 0, text.size);
            for (int round = 0; round < 50; round++) {
                size_t offset = random_below(&seed, text.size + 1);
                size_t size = random_below(&seed, MIN(text.size - offset, 100) + 1);
                assert_range_reads(grammar, i, text, offset, size);
            }
        }
        grammar_free(grammar);
        texts_free(texts, COUNT_OF(texts));
    }
}

TEST(range_outside_the_text_is_refused)
{
    struct sink text = {0};
    text_fibonacci(100, &text);
    struct grammar *grammar = grammar_from(&text, 1);
    uint8_t room[2];
    struct buffer out = {room, sizeof room};
    assert_int_equal(grammar_read(grammar, 0, 99, out), -EBADMSG);
    assert_int_equal(grammar_read(grammar, 0, UINT64_MAX, out), -EBADMSG);
    assert_int_equal(grammar_read(grammar, 1, 0, out), -EBADMSG);
    assert_int_equal(grammar_text_size(grammar, 1), 0);
    grammar_free(grammar);
    sink_free(&text);
}

static void assert_finishes_as(struct grammar_builder *builder, const struct sink *texts,
                               size_t count)
{
    struct sink stored = {0}, expected = {0};
    assert_ok(grammar_builder_finish(builder, &stored));
    grammar_stored_from(texts, count, &expected);
    assert_true(bytes_equal(sink_bytes(&stored), sink_bytes(&expected)));
    sink_free(&stored);
    sink_free(&expected);
    grammar_builder_free(builder);
}

TEST(how_a_text_is_fed_does_not_matter)
{
    uint64_t seed = 2;
    for (enum text_kind kind = 0; kind < TEXT_KINDS; kind++) {
        struct sink text = {0};
        text_generate(kind, 30000, &seed, &text);
        struct grammar_builder *builder;
        require(grammar_builder_new(&builder) == 0);
        for (size_t at = 0, size; at < text.size; at += size) {
            size = random_below(&seed, at < text.size / 2 ? 4 : 5000);
            size = MIN(size, text.size - at);
            assert_ok(grammar_builder_feed(builder, bytes_of(text.data + at, size)));
        }
        assert_int_equal(grammar_builder_end_text(builder), 0);
        assert_finishes_as(builder, &text, 1);
        sink_free(&text);
    }
}

TEST(dropped_refused_and_unended_texts_leave_no_trace)
{
    uint64_t seed = 3;
    struct sink drafts[3] = {0}, noise = {0};
    text_generate(TEXT_ENGLISH, 20000, &seed, &drafts[0]);
    text_drafts(drafts, COUNT_OF(drafts), &seed);
    text_generate(TEXT_RANDOM, 100000, &seed, &noise);

    struct grammar_builder *builder;
    require(grammar_builder_new(&builder) == 0);
    for (size_t i = 0; i < COUNT_OF(drafts); i++) {
        assert_ok(grammar_builder_feed(builder, sink_bytes(&noise)));
        grammar_builder_drop_text(builder);
        assert_int_equal(grammar_builder_end_text(builder), -EINVAL);
        assert_ok(grammar_builder_feed(builder, sink_bytes(&drafts[2])));
        if (SIZE_MAX > GRAMMAR_TEXT_SIZE_MAX) {
            struct bytes huge = bytes_of(noise.data, (size_t)GRAMMAR_TEXT_SIZE_MAX);
            assert_int_equal(grammar_builder_feed(builder, huge), -E2BIG);
        } else {
            grammar_builder_drop_text(builder);
        }
        assert_ok(grammar_builder_feed(builder, sink_bytes(&drafts[i])));
        assert_int_equal(grammar_builder_end_text(builder), i);
    }
    assert_ok(grammar_builder_feed(builder, sink_bytes(&noise)));
    assert_finishes_as(builder, drafts, COUNT_OF(drafts));
    texts_free(drafts, COUNT_OF(drafts));
    sink_free(&noise);
}

static size_t stored_size(const struct sink *texts, size_t count)
{
    struct sink stored = {0};
    grammar_stored_from(texts, count, &stored);
    size_t size = stored.size;
    sink_free(&stored);
    return size;
}

TEST(a_draft_costs_only_its_edits)
{
    uint64_t seed = 4;
    struct sink drafts[21] = {0};
    text_generate(TEXT_JAPANESE, 100000, &seed, &drafts[0]);
    text_drafts(drafts, COUNT_OF(drafts), &seed);
    assert_in_range(stored_size(drafts, COUNT_OF(drafts)) - stored_size(drafts, 1), 1, 20 * 600);
    texts_free(drafts, COUNT_OF(drafts));
}

TEST(fibonacci_string_takes_a_few_hundred_bytes)
{
    struct sink text = {0};
    text_fibonacci(4000000, &text);
    assert_in_range(stored_size(&text, 1), 1, 500);
    sink_free(&text);
}

/* Searches of old stores would miss if the parse ever changed. */
TEST(parse_and_stored_form_are_frozen)
{
    struct sink texts[2] = {0}, stored = {0};
    for (unsigned i = 0; i < 3000; i++)
        sink_printf(&texts[0], "%u ", i * i);
    text_fibonacci(10000, &texts[1]);
    grammar_stored_from(texts, COUNT_OF(texts), &stored);
    assert_true(grammar_is_stored_in(sink_bytes(&stored)));
    assert_int_equal(checksum(sink_bytes(&stored)), UINT64_C(0xE56D52E6DB2AD0CB));
    sink_free(&stored);
    texts_free(texts, COUNT_OF(texts));
}

static uint32_t reduced_plainly(const uint32_t *label, unsigned rounds)
{
    if (rounds == 0)
        return *label;
    uint32_t before = reduced_plainly(label - 1, rounds - 1);
    uint32_t here = reduced_plainly(label, rounds - 1);
    uint32_t height = 0;
    while ((before ^ here) >> height > 1)
        height++;
    return 2 * height + (before > here);
}

static bool wanted_plainly(const uint32_t *label)
{
    uint32_t here = reduced_plainly(label, REDUCTION_ROUNDS);
    return label[-1] != label[0] && (label[-2] == label[-1] || label[0] == label[1] ||
                                     (here > reduced_plainly(label - 1, REDUCTION_ROUNDS) &&
                                      here > reduced_plainly(label + 1, REDUCTION_ROUNDS)));
}

TEST(cuts_follow_their_definition)
{
    uint64_t seed = 5;
    for (size_t count = 1; count <= 400; count++) {
        uint32_t labels[400];
        bool cuts[400];
        for (size_t i = 0; i < count; i++) {
            uint32_t ones = (uint32_t)INT32_MAX >> random_below(&seed, 32);
            labels[i] = count % 2 ? ones : (uint32_t)random_next(&seed) >> (1 + count % 31);
        }
        landmarks_cut(labels, count, cuts);
        for (size_t i = 0; i < count; i++) {
            bool decided = i >= CUT_BEHIND && i + CUT_AHEAD <= count;
            assert_int_equal(cuts[i], decided && wanted_plainly(labels + i) &&
                                          !wanted_plainly(labels + i + 1));
        }
    }
}

TEST(truncated_or_lengthened_grammar_is_refused)
{
    struct sink text = {0}, stored = {0};
    text_fibonacci(5000, &text);
    grammar_stored_from(&text, 1, &stored);
    for (size_t size = 0; size < stored.size; size++)
        assert_int_equal(load_error(bytes_of(stored.data, size)), -EBADMSG);
    assert_ok(load_error(sink_bytes(&stored)));
    sink_put_int(&stored, 0, 1);
    assert_int_equal(load_error(sink_bytes(&stored)), -EBADMSG);
    sink_free(&stored);
    sink_free(&text);
}

TEST(forged_programs_are_refused)
{
    /* Push a, push b, join, push the new variable, join: "abab". Then the same, but pushing the
     * variable that is still to be made; then with a join too many; then with absurd counts. */
    assert_ok(load_error(bytes_of("G\1\2\1\xC2\x88\x05\x30", 8)));
    assert_int_equal(load_error(bytes_of("G\1\2\1\xC2\x88\x15\x30", 8)), -EBADMSG);
    assert_int_equal(load_error(bytes_of("G\1\2\1\xC2\x88\x0D\x20", 8)), -EBADMSG);
    assert_int_equal(load_error(bytes_of("G\1\xFF\xFF\x7F\1\xC2\x88", 8)), -EBADMSG);
    assert_int_equal(load_error(bytes_of("G\2\2\1\xC2\x88\x05\x30", 8)), -EBADMSG);
}

/* Each rule doubles the one before, or else adds a byte on one side. */
static int chain_status(uint32_t height, bool grows_left, bool grows_right)
{
    struct rule rules[TERMINALS + 2 * GRAMMAR_HEIGHT_MAX] = {0};
    uint32_t root = 'a';
    for (uint32_t i = TERMINALS; i < TERMINALS + height; root = i++)
        rules[i] = (struct rule){{grows_left ? root : 'a', grows_right ? root : 'a'}};
    struct sink stored = {0};
    assert_ok(grammar_store(rules, TERMINALS + height, &root, 1, &stored));
    int error = load_error(sink_bytes(&stored));
    sink_free(&stored);
    return error;
}

TEST(text_too_long_or_tree_too_tall_is_refused)
{
    assert_ok(chain_status(GRAMMAR_LEVELS_MAX, true, true));
    assert_int_equal(chain_status(GRAMMAR_LEVELS_MAX + 1, true, true), -EBADMSG);
    for (int left = 0; left <= 1; left++) {
        assert_ok(chain_status(GRAMMAR_HEIGHT_MAX, left, !left));
        assert_int_equal(chain_status(GRAMMAR_HEIGHT_MAX + 1, left, !left), -EBADMSG);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_range_of_any_text_reads_back),
        cmocka_unit_test(range_outside_the_text_is_refused),
        cmocka_unit_test(how_a_text_is_fed_does_not_matter),
        cmocka_unit_test(dropped_refused_and_unended_texts_leave_no_trace),
        cmocka_unit_test(a_draft_costs_only_its_edits),
        cmocka_unit_test(fibonacci_string_takes_a_few_hundred_bytes),
        cmocka_unit_test(parse_and_stored_form_are_frozen),
        cmocka_unit_test(cuts_follow_their_definition),
        cmocka_unit_test(truncated_or_lengthened_grammar_is_refused),
        cmocka_unit_test(forged_programs_are_refused),
        cmocka_unit_test(text_too_long_or_tree_too_tall_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
