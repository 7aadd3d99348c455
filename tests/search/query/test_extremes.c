/* Long lines, long patterns, huge holes and thick false candidates. */
#include <errno.h>

#include "search/query/hit_lines.h"
#include "tests/search/query/expect.h"

#define MIB ((size_t)1 << 20)

static int answer_in(struct test_document *document, struct term term, struct sink *lines)
{
    document->fetches = 0;
    return query_answer(&term, 1, &document->document, "[]", lines);
}

TEST(huge_hole_costs_few_fetches)
{
    struct sink text = {0};
    put_repeated(&text, "first ..", BLOCK_TEXT_SIZE / 8);
    struct test_document document;
    test_document_init(&document, sink_bytes(&text), NULL, 0);
    test_document_add_hole(&document, (UINT64_C(1) << 40) - 2 * BLOCK_TEXT_SIZE);
    test_document_add_text(&document, bytes_of_string("last\nline"), NULL, PARSE_GREEDY);
    const struct {
        struct term term;
        int answer;
    } cases[] = {
        {term_of(TERM_REGEX, "^first.*last$"), 1},    {term_of(TERM_REGEX, "^last"), 0},
        {term_of(TERM_REGEX, "^\\w{4}$"), 1},         {term_of(TERM_REGEX, "\\d"), 0},
        {term_of(TERM_REGEX, "\\x00\\x00\\d"), 0},    {term_of(TERM_WORD, "last"), 1},
        {{TERM_ICASE, bytes_of("\0\0\0LAST", 7)}, 1}, {term_of(TERM_XML, "a"), 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(answer_in(&document, cases[i].term, NULL), cases[i].answer);
        assert_in_range(document.fetches, 1, 20000);
    }
    test_document_free(&document);
    sink_free(&text);
}

TEST(giant_line_is_matched_exactly_and_shown_in_part)
{
    struct sink text = {0}, lines = {0};
    sink_printf(&text, "short\nstart ");
    put_repeated(&text, "xx pens ", 6 * MIB / 8);
    sink_printf(&text, "pen 42 end\npen\n");
    struct test_document document;
    test_document_init(&document, sink_bytes(&text), NULL, 0);

    assert_int_equal(answer_in(&document, term_of(TERM_WORD, "pen"), &lines), 1);
    assert_in_range(lines.size, 100, 1000);
    assert_non_null(strstr((char *)lines.data, "pens [pen] 42 end\n3:[pen]\n"));
    assert_int_equal(answer_in(&document, term_of(0, "pens"), &lines), 1);
    assert_in_range(lines.size, LINE_SHOWN_MAX, LINE_SHOWN_MAX + 3 * LINE_SPANS_MAX);
    assert_int_equal(answer_in(&document, term_of(TERM_REGEX, "^start.*\\d end$"), NULL), 1);
    assert_int_equal(answer_in(&document, term_of(TERM_REGEX, "\\b\\d\\d\\b"), NULL), 1);
    assert_int_equal(answer_in(&document, term_of(TERM_REGEX, "^pens|pens$"), NULL), 0);
    assert_in_range(document.fetches, 1, 40 * document_blocks(&document.document));
    test_document_free(&document);
    sink_free(&text);
    sink_free(&lines);
}

TEST(regex_match_that_would_hold_too_much_is_an_error)
{
    struct sink text = {0};
    put_repeated(&text, "abcdefgh", 32 * MIB / 8);
    struct test_document document;
    test_document_init(&document, sink_bytes(&text), NULL, 0);
    assert_int_equal(answer_in(&document, term_of(TERM_REGEX, "^a.*\\d"), NULL), -E2BIG);
    test_document_free(&document);
    sink_free(&text);
}

TEST(longest_pattern_is_found)
{
    uint64_t seed = 3;
    struct sink text = {0};
    text_generate(TEXT_ENGLISH, 2 * MIB, &seed, &text);
    struct test_document document;
    test_document_init(&document, sink_bytes(&text), NULL, 0);
    for (unsigned flags = 0; flags <= TERM_ICASE; flags++) {
        struct term term = {flags, bytes_of(text.data + 1000, QUERY_PATTERN_MAX)};
        assert_int_equal(query_answer(&term, 1, &document.document, "", NULL), 1);
    }
    text.data[MIB] = '#';
    assert_int_equal(answer_in(&document, (struct term){0, bytes_of(text.data + 1000, MIB)}, NULL),
                     0);
    test_document_free(&document);
    sink_free(&text);
}

TEST(one_hit_is_found_among_thick_false_candidates)
{
    const struct {
        const char *filler, *hit;
        struct term term;
        enum encoding encoding;
    } cases[] = {
        {"aaaaaaa\n", " aaaa ", term_of(TERM_WORD, "aaaa"), ENCODING_UTF8},
        {"pen pen\n", "pen 7", term_of(TERM_REGEX, "pen \\d"), ENCODING_UTF16BE},
        {"あ、あ、", "□", term_of(0, "□"), ENCODING_EUC_JP},
        {"いあいあ", "いい", term_of(0, "いいい"), ENCODING_EUC_JP},
        {"表表表表", "\\", term_of(0, "\\"), ENCODING_SHIFT_JIS},
    };
    uint64_t seed = 4;
    struct sink text = {0}, stored = {0};
    for (size_t round = 0; round < 4 * COUNT_OF(cases); round++) {
        size_t i = round % COUNT_OF(cases), fillers = 10 * BLOCK_TEXT_SIZE / 8;
        bool planted = round >= COUNT_OF(cases);
        size_t before = (1 + random_below(&seed, 9)) * BLOCK_TEXT_SIZE / 8 - round % 2;
        text.size = 0;
        put_repeated(&text, cases[i].filler, before);
        put_repeated(&text, cases[i].hit, planted);
        put_repeated(&text, cases[i].filler, fillers - before);
        require(text_save(sink_bytes(&text), cases[i].encoding, 0, &stored));
        assert_int_equal(
            query_answer_text(cases[i].term, sink_bytes(&stored), cases[i].encoding, "", NULL),
            planted);
    }
    sink_free(&text);
    sink_free(&stored);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(huge_hole_costs_few_fetches),
        cmocka_unit_test(giant_line_is_matched_exactly_and_shown_in_part),
        cmocka_unit_test(regex_match_that_would_hold_too_much_is_an_error),
        cmocka_unit_test(longest_pattern_is_found),
        cmocka_unit_test(one_hit_is_found_among_thick_false_candidates),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
