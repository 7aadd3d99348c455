/* The parts of a plan: the covers found, the scanners' marks, and the choice of strategy. */
#include <errno.h>

#include "search/match/filter_scan.h"
#include "search/match/plan.h"
#include "tests/support/books.h"
#include "tests/support/unit.h"

static size_t count_covers(const struct codebook *book, struct cover_query query)
{
    size_t count = 0;
    for (uint32_t rank = 0; rank < book->count; rank++) {
        struct bytes token = codebook_token(book, rank);
        for (size_t i = 0; i < token.size; i++) {
            if ((query.kind == COVER_STARTING && i > 0) ||
                (query.kind == COVER_ENDING && i + 1 < token.size))
                continue;
            struct overlap overlap =
                pattern_overlap(query.pattern, (ptrdiff_t)query.position - (ptrdiff_t)i, token);
            count +=
                memcmp(query.pattern->text + overlap.position, overlap.text, overlap.size) == 0;
        }
    }
    return count;
}

static void check_random_cover_query(const struct codebook *book, const struct cover_finder *finder,
                                     struct bytes text, uint64_t *seed)
{
    size_t size = 1 + random_below(seed, 12);
    struct needle needle = {.text =
                                bytes_of(text.data + random_below(seed, text.size - size), size)};
    struct pattern pattern;
    require(pattern_init(&pattern, &needle) == 0);
    struct cover_query query = {&pattern, random_below(seed, size), COVER_ANY};
    struct sink covers = {0};
    for (; query.kind <= COVER_ENDING; query.kind++) {
        size_t expected = count_covers(book, query);
        assert_int_equal(cover_finder_list(finder, query, expected, &covers), expected);
        assert_int_equal(cover_finder_list(finder, query, expected - 1, &covers), -E2BIG);
    }
    sink_free(&covers);
    pattern_free(&pattern);
}

TEST(cover_finder_finds_every_cover_with_and_without_its_index)
{
    uint64_t seed = 1;
    for (enum text_kind kind = 0; kind < TEXT_KINDS; kind++) {
        struct sink text = {0};
        text_generate(kind, 20000, &seed, &text);
        struct codebook *book =
            book_from_sample(sink_bytes(&text), 1000, kind % 2 ? 200 : 20, CODE_ETDC, &seed);
        struct cover_finder *finder = cover_finder_new(book);
        require(finder);
        for (size_t plans = 0; plans < 3 * (size_t)CPU_LEVELS; plans++) {
            size_t allowance = plans < 2 * (size_t)CPU_LEVELS ? 1000 : SIZE_MAX;
            assert_int_equal(cover_finder_index(finder, allowance) > 0, allowance == SIZE_MAX);
            cpu_force((enum cpu_level)(plans % CPU_LEVELS));
            check_random_cover_query(book, finder, sink_bytes(&text), &seed);
        }
        cover_finder_free(finder);
        codebook_free(book);
        sink_free(&text);
    }
}

#define SYMBOLS 5000

/* Each shape is that of some place in the symbols, with a few more symbols allowed. */
static void make_filter(const uint8_t *symbols, uint64_t *seed, struct filter *filter)
{
    struct filter_builder builder;
    filter_begin(&builder);
    for (size_t shapes = 1 + random_below(seed, 40); shapes > 0; shapes--) {
        const uint8_t *row = symbols + random_below(seed, SYMBOLS - FILTER_BEFORE);
        struct shape shape;
        for (size_t place = 0; place < FILTER_WIDTH; place++) {
            shape.places[place] = set_of_range(0, (unsigned)random_below(seed, 40));
            byte_set_add(&shape.places[place], row[place]);
        }
        filter_add(&builder, &shape);
    }
    filter_finish(&builder, 8, filter);
}

static void check_marks(const struct filter *filter, const uint8_t *symbols, size_t end,
                        size_t wanted)
{
    bool marked[SYMBOLS] = {0};
    for (size_t at = FILTER_BEFORE; at < end;) {
        struct marks marks;
        uint16_t places[PLACES_MAX];
        size_t start = at;
        at = filter_scan(filter, symbols, at, end, wanted, &marks);
        for (size_t i = marks_list(&marks, places); i-- > 0;) {
            require(start + places[i] < at);
            marked[start + places[i]] = true;
        }
    }
    bool exact = filter->level == CPU_PORTABLE || (filter->level == CPU_AVX512 && !filter->coarse);
    for (size_t at = FILTER_BEFORE; at < end; at++)
        assert_true(filter_passes(filter, symbols + at) ? marked[at] : !exact || !marked[at]);
}

TEST(every_scanner_marks_each_place_that_passes)
{
    uint64_t seed = 2;
    uint8_t symbols[SYMBOLS + PADDING];
    for (size_t round = 0; round < 400; round++) {
        if (!cpu_force((enum cpu_level)(round % CPU_LEVELS)))
            continue;
        size_t alphabet = 1 + random_below(&seed, BYTE_VALUES);
        for (size_t i = 0; i < sizeof(symbols); i++)
            symbols[i] = (uint8_t)random_below(&seed, alphabet);
        struct filter filter;
        make_filter(symbols, &seed, &filter);
        filter.coarse = round / CPU_LEVELS % 2;
        size_t end = SYMBOLS - random_below(&seed, 200);
        check_marks(&filter, symbols, end, 1 + random_below(&seed, SCAN_STRIDES_MAX));
    }
}

static struct plan *plan_for(const struct codebook *book, const char *text)
{
    struct patterns patterns = {.count = 1};
    struct cover_finder *finder = cover_finder_new(book);
    struct plan *plan;
    require(finder &&
            pattern_init(patterns.each, &(struct needle){.text = bytes_of_string(text)}) == 0);
    require(plan_new(book, finder, &patterns, &plan) == 0);
    pattern_free(patterns.each);
    cover_finder_free(finder);
    return plan;
}

TEST(plan_anchors_on_a_rare_byte_and_leaves_a_common_letter_to_the_automaton)
{
    uint64_t seed = 3;
    struct sink text = {0};
    text_generate(TEXT_ENGLISH, 100000, &seed, &text);
    struct codebook *book = book_from_sample(sink_bytes(&text), 20000, 12, CODE_ETDC, &seed);
    struct plan *rare = plan_for(book, "e e\x01 e"), *common = plan_for(book, "e");
    assert_null(rare->automaton);
    assert_int_equal(rare->anchors[0], 3);
    assert_true(rare->filter.pass_rate < 0.001f);
    assert_true(common->automaton);
    plan_free(rare);
    plan_free(common);
    codebook_free(book);
    sink_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cover_finder_finds_every_cover_with_and_without_its_index),
        cmocka_unit_test(every_scanner_marks_each_place_that_passes),
        cmocka_unit_test(plan_anchors_on_a_rare_byte_and_leaves_a_common_letter_to_the_automaton),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
