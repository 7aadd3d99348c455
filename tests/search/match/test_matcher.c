/* The matcher's contract at its edges: holes, hard needles, handlers, errors and threads. */
#include <errno.h>
#include <time.h>

#include "codec/base/parallel.h"
#include "codec/grammar/grammar.h"
#include "search/match/plan.h"
#include "tests/support/books.h"
#include "tests/support/documents.h"
#include "tests/support/oracle.h"
#include "tests/support/unit.h"

#define GIB (UINT64_C(1) << 30)
#define MIB (1u << 20)

static struct sink text;
static struct codebook *book;
static struct test_document document;

static void make_document(struct bytes bytes)
{
    uint64_t seed = 1;
    book =
        book_from_sample(bytes_of(bytes.data, MIN(bytes.size, 20000)), 2000, 24, CODE_ETDC, &seed);
    test_document_init(&document, bytes, (const struct codebook *[]){book}, 1);
}

static void make_english(size_t size)
{
    uint64_t seed = 2;
    text_generate(TEXT_ENGLISH, size, &seed, &text);
    make_document(sink_bytes(&text));
}

static int clean_up(void **state)
{
    (void)state;
    test_document_free(&document);
    matcher_forget(book);
    codebook_free(book);
    book = NULL;
    sink_free(&text);
    plan_force(STRATEGY_CHEAPEST);
    return 0;
}

static int search_in(struct document *where, struct bytes needle, const atomic_bool *cancel,
                     hit_handler handler, void *context)
{
    struct matcher *matcher;
    int result = matcher_new(&(struct needle){.text = needle}, 1, cancel, &matcher);
    if (result < 0)
        return result;
    result = matcher_run(matcher, where, 0, document_blocks(where), handler, context);
    matcher_free(matcher);
    return result;
}

static int search(struct bytes needle, hit_handler handler, void *context)
{
    return search_in(&document.document, needle, NULL, handler, context);
}

static int keep_offset(void *context, struct hit *hit)
{
    *(int64_t *)context = hit_offset(hit);
    return 1;
}

static int64_t first_offset(struct bytes needle)
{
    int64_t offset = -1;
    assert_in_range(search(needle, keep_offset, &offset), 0, 1);
    return offset;
}

static int count_hit(void *context, struct hit *hit)
{
    (void)hit;
    ++*(size_t *)context;
    return 0;
}

TEST(needles_outside_the_limits_are_refused)
{
    static const struct byte_set sets[NEEDLE_SETS_MAX + 1];
    struct needle needles[NEEDLES_MAX + 1] = {
        {.text = bytes_of(sets, NEEDLE_SETS_MAX + 1), .sets = sets}};
    struct matcher *matcher;
    assert_int_equal(matcher_new(needles, 0, NULL, &matcher), -EINVAL);
    assert_int_equal(matcher_new(needles, 1, NULL, &matcher), -EINVAL);
    assert_int_equal(matcher_new(needles + 1, 1, NULL, &matcher), -EINVAL);
    assert_int_equal(matcher_new(needles, COUNT_OF(needles), NULL, &matcher), -EINVAL);
}

TEST(empty_document_holds_nothing)
{
    test_document_init(&document, bytes_of(NULL, 0), NULL, 0);
    assert_int_equal(search(bytes_of("", 1), NULL, NULL), 0);
}

TEST(match_at_every_offset_across_a_seam_is_found)
{
    const struct bytes needle = bytes_of_string("<the quick zebra>");
    make_english(BLOCK_TEXT_SIZE + 100);
    for (size_t lead = 0; lead <= needle.size; lead++) {
        memset(text.data + BLOCK_TEXT_SIZE - needle.size, ' ', 2 * needle.size);
        memcpy(text.data + BLOCK_TEXT_SIZE - lead, needle.data, needle.size);
        test_document_free(&document);
        test_document_init(&document, sink_bytes(&text), (const struct codebook *[]){book}, 1);
        assert_int_equal(first_offset(needle), BLOCK_TEXT_SIZE - lead);
    }
}

TEST(huge_hole_costs_a_few_fetches)
{
    static uint8_t zeros_then_x[3 * BLOCK_TEXT_SIZE];
    zeros_then_x[sizeof(zeros_then_x) - 1] = 'x';
    make_english(BLOCK_TEXT_SIZE);
    test_document_add_hole(&document, 100 * GIB);
    test_document_add_text(&document, bytes_of_string("xyzzy"), book, PARSE_GREEDY);
    const int64_t hole_end = BLOCK_TEXT_SIZE + 100 * GIB;
    assert_int_equal(first_offset(bytes_of_string("xyzzy")), hole_end);
    assert_int_equal(first_offset(bytes_of("\0\0\0xy", 5)), hole_end - 3);
    assert_int_equal(first_offset(bytes_of("\0\0\0y", 4)), -1);
    assert_int_equal(first_offset(bytes_of("\0\0", 2)), BLOCK_TEXT_SIZE);
    assert_int_equal(first_offset(bytes_of(zeros_then_x, sizeof(zeros_then_x))),
                     hole_end + 1 - (int64_t)sizeof(zeros_then_x));
    assert_in_range(document.fetches, 1, 50);
}

/* In quadratic time these would take hours. */
TEST(near_misses_in_periodic_text_take_linear_time)
{
    static const char *const periods[] = {"a", "ab", "abcabd"};
    for (size_t i = 0; i < 2 * COUNT_OF(periods); i++) {
        while (text.size < 2 * (size_t)MIB)
            sink_printf(&text, "%s", periods[i / 2]);
        if (i % 2)
            make_document(sink_bytes(&text));
        else
            test_document_init(&document, sink_bytes(&text), NULL, 0);
        clock_t began = clock();
        for (size_t size = 40; size <= MIB; size *= 160) {
            text.data[size - 1] ^= 0x10;
            assert_int_equal(search(bytes_of(text.data, size), NULL, NULL), 0);
            text.data[size - 1] ^= 0x10;
        }
        size_t hits = 0, expected = (text.size - MIB) / strlen(periods[i / 2]) + 1;
        assert_ok(search(bytes_of(text.data, MIB), count_hit, &hits));
        assert_in_range(hits, expected, expected + 100);
        assert_in_range(clock() - began, 0, 30 * CLOCKS_PER_SEC);
        clean_up(NULL);
    }
}

static int stop_at_third(void *context, struct hit *hit)
{
    count_hit(context, hit);
    return *(size_t *)context == 3 ? 77 : 0;
}

TEST(handler_ends_the_run_with_its_result)
{
    make_english(5000);
    size_t hits = 0;
    assert_int_equal(search(bytes_of_string("e"), stop_at_third, &hits), 77);
    assert_int_equal(hits, 3);
}

static int cancel_run(void *context, struct hit *hit)
{
    (void)hit;
    *(atomic_bool *)context = true;
    return 0;
}

TEST(cancelling_ends_even_a_hole_full_of_hits)
{
    test_document_init(&document, bytes_of(NULL, 0), NULL, 0);
    test_document_add_hole(&document, 100 * GIB);
    atomic_bool cancel = false;
    assert_int_equal(search_in(&document.document, bytes_of("", 1), &cancel, cancel_run, &cancel),
                     -ECANCELED);
    assert_int_equal(search_in(&document.document, bytes_of("x", 1), &cancel, NULL, NULL),
                     -ECANCELED);
}

TEST(failed_fetch_is_passed_on)
{
    make_english(3 * (size_t)BLOCK_TEXT_SIZE);
    document.failure = -EIO;
    for (document.failing_block = 0; document.failing_block < 3; document.failing_block++)
        assert_int_equal(search(bytes_of_string("\x01 absent"), NULL, NULL), -EIO);
}

TEST(codeword_that_the_book_lacks_is_an_error_beside_a_candidate)
{
    make_english(5000);
    struct sink stream = {0};
    assert_ok(codec_encode(book, bytes_of_string("some text \x01"), PARSE_GREEDY, &stream));
    sink_put(&stream, "\x7f\x7f\xff", 3);
    test_document_free(&document);
    test_document_init(&document, bytes_of(NULL, 0), NULL, 0);
    test_document_add_block(&document, &(struct block){BLOCK_CODED, 20, book, sink_bytes(&stream)});
    plan_force(STRATEGY_AUTOMATON);
    assert_int_equal(search(bytes_of_string("\x01\x02"), NULL, NULL), -EBADMSG);
    plan_force(STRATEGY_FILTER);
    assert_int_not_equal(search(bytes_of_string("\x01\x02"), NULL, NULL), 1);
    sink_free(&stream);
}

TEST(document_of_a_grammar_is_searched_exactly)
{
    uint64_t seed = 3;
    text_generate(TEXT_ENGLISH, 2 * BLOCK_TEXT_SIZE + 500, &seed, &text);
    struct grammar_builder *builder;
    struct grammar *grammar;
    struct sink stored = {0};
    require(grammar_builder_new(&builder) == 0);
    assert_ok(grammar_builder_feed(builder, sink_bytes(&text)));
    assert_ok(grammar_builder_end_text(builder));
    assert_ok(grammar_builder_finish(builder, &stored));
    require(grammar_load(sink_bytes(&stored), &grammar) == 0);
    struct document whole = {.size = text.size, .grammar = grammar};
    for (size_t size = 1; size < 3000; size *= 3) {
        const struct needle needles[] = {
            {.text = bytes_of(text.data + BLOCK_TEXT_SIZE - size / 2, size)},
            {.text = bytes_of_string("\x01 absent")}};
        for (uint64_t first = 0; first < 3; first++)
            assert_null(oracle_judge(
                &(struct trial){&whole, sink_bytes(&text), needles, 2, first, 3, size}));
    }
    whole.size++;
    assert_int_equal(search_in(&whole, bytes_of_string("e"), NULL, NULL, NULL), -EBADMSG);
    matcher_forget(grammar);
    grammar_free(grammar);
    grammar_builder_free(builder);
    sink_free(&stored);
}

#define SHARED_MATCHERS ((size_t)18)
#define RUNS_EACH 4

static int run_shared(void *context, size_t index, unsigned worker)
{
    (void)worker;
    struct matcher **matchers = context;
    if (index / RUNS_EACH == SHARED_MATCHERS / 3 && matcher_index(book, SIZE_MAX) == 0)
        return 1;
    struct test_document own;
    test_document_init(&own, sink_bytes(&text), (const struct codebook *[]){book}, 1);
    int found = matcher_run(matchers[index / RUNS_EACH], &own.document, 0, 1, NULL, NULL);
    test_document_free(&own);
    return found != 1;
}

TEST(threads_share_matchers_while_the_book_is_indexed)
{
    make_english(20000);
    struct matcher *matchers[SHARED_MATCHERS];
    for (size_t i = 0; i < SHARED_MATCHERS; i++) {
        struct needle needle = {.text = bytes_of(text.data + 1000 * i, 1 + i)};
        require(matcher_new(&needle, 1, NULL, &matchers[i]) == 0);
    }
    assert_ok(parallel_for(SHARED_MATCHERS * RUNS_EACH, run_shared, matchers));
    for (size_t i = 0; i < SHARED_MATCHERS; i++)
        matcher_free(matchers[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(needles_outside_the_limits_are_refused, clean_up),
        cmocka_unit_test_teardown(empty_document_holds_nothing, clean_up),
        cmocka_unit_test_teardown(match_at_every_offset_across_a_seam_is_found, clean_up),
        cmocka_unit_test_teardown(huge_hole_costs_a_few_fetches, clean_up),
        cmocka_unit_test_teardown(near_misses_in_periodic_text_take_linear_time, clean_up),
        cmocka_unit_test_teardown(handler_ends_the_run_with_its_result, clean_up),
        cmocka_unit_test_teardown(cancelling_ends_even_a_hole_full_of_hits, clean_up),
        cmocka_unit_test_teardown(failed_fetch_is_passed_on, clean_up),
        cmocka_unit_test_teardown(codeword_that_the_book_lacks_is_an_error_beside_a_candidate,
                                  clean_up),
        cmocka_unit_test_teardown(document_of_a_grammar_is_searched_exactly, clean_up),
        cmocka_unit_test_teardown(threads_share_matchers_while_the_book_is_indexed, clean_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
