#include <errno.h>

#include "codec/morphemes.h"
#include "search/query/unicode.h"
#include "tests/search/query/expect.h"

TEST(literal_lists_its_lines_and_hits)
{
    expect(0, "pen", "a pen\nno\npen, open", "1:a [pen]\n3:[pen], o[pen]\n");
    expect(0, "Pen", "a pen\n", "");
    expect(0, "a.c", "abc a.c", "1:abc [a.c]\n");
    expect(0, "x", "", "");
}

TEST(empty_pattern_matches_every_line)
{
    expect(0, "", "a\n\nb\n", "1:a\n2:\n3:b\n");
    expect(0, "", "", "");
}

TEST(pattern_with_newlines_marks_each_line_that_it_touches)
{
    expect(0, "b\nc\nd", "ab\nc\nde\nf", "1:a[b]\n2:[c]\n3:[d]e\n");
    expect(0, "b\nc\nd", "ab\r\nc\nde", "1:a[b]\n2:[c]\n3:[d]e\n");
    expect(0, "b\r\nc", "ab\ncd", "1:a[b]\n2:[c]d\n");
    expect(0, "b\n", "ab\nc", "1:a[b]\n");
    expect(0, "\n", "a\nb", "1:a\n");
}

TEST(carriage_return_and_byte_order_mark_can_be_asked_for)
{
    expect(0, "b\r", "ab\r\ncb\n", "1:a[b]\n");
    expect(0, "\xef\xbb\xbfx", "\xef\xbb\xbfx", "1:[x]\n");
    expect(0, "\xef\xbb\xbfx", "x", "");
}

TEST(icase_follows_simple_folding)
{
    expect(TERM_ICASE, "kelvins", "\u212aELVIN\u017f", "1:[KELVIN\u017f]\n");
    expect(TERM_ICASE, "ΣΟΦΟΣ", "σοφος", "1:[σοφος]\n");
    expect(TERM_ICASE, "Привет", "пРИВЕТ", "1:[пРИВЕТ]\n");
    expect(TERM_ICASE, "straße", "STRASSE STRAẞE", "1:STRASSE [STRAẞE]\n");
    expect(TERM_ICASE, "i", "İ ı", "");
    /* Its bytes mix those of the two cases of the pattern. */
    expect(TERM_ICASE, "р", "Ѐ Ѡ", "");
}

TEST(case_variants_are_closed_under_folding)
{
    for (uint32_t character = 0; character < 0x1f000; character++) {
        uint32_t variants[CASE_VARIANTS_MAX];
        size_t count = unicode_case_variants(unicode_fold(character), variants), found = 0;
        for (size_t i = 0; i < count; i++)
            found += variants[i] == character;
        if (found != 1)
            fail_msg("U+%04X", character);
    }
}

TEST(word_needs_no_word_character_beside_it)
{
    expect(TERM_WORD, "pen", "open pens pen_ 1pen épen pené", "");
    expect(TERM_WORD, "pen", "open\n(pen)\n“pen”\npen", "2:([pen])\n3:“[pen]”\n4:[pen]\n");
    expect(TERM_WORD, "\n", "a\r\n", "");
    expect(TERM_WORD, "a a", "ba a a", "1:ba [a a]\n");
    expect(TERM_WORD, "-v", "a-v b -v", "1:a-v b [-v]\n");
    expect(TERM_WORD | TERM_ICASE, "pen", "OPEN PEN", "1:OPEN [PEN]\n");
}

TEST(japanese_word_is_whole_morphemes)
{
    struct sink why = {0};
    int error = morphemes_available(&why);
    sink_free(&why);
    if (error < 0) {
        assert_int_equal(answer(TERM_WORD, "京都", "京都"), -ENOTSUP);
        return;
    }
    expect(TERM_WORD, "京都", "東京都に行く\n京都に行く\n", "2:[京都]に行く\n");
    expect(TERM_WORD, "京都に", "明日は京都に行く", "1:明日は[京都に]行く\n");
    expect(TERM_WORD | TERM_REGEX, "京都|大阪", "東京都に行く\n大阪に行く", "2:[大阪]に行く\n");
}

TEST(bytes_know_no_encoding)
{
    struct bytes shift_jis = bytes_of_string("\x95\x5c\r\n");
    expect_in(shift_jis, ENCODING_SHIFT_JIS, term_of(0, "\\"), "");
    expect_in(shift_jis, ENCODING_SHIFT_JIS, term_of(TERM_BYTES, "\\"), "1:表\n");
    expect_in(shift_jis, ENCODING_SHIFT_JIS, term_of(TERM_BYTES, "表"), "");
    expect_in(shift_jis, ENCODING_SHIFT_JIS, term_of(0, "\x95\x5c"), "1:[表]\n");
    expect_in(bytes_of("a\0\n\0b\0", 6), ENCODING_UTF16LE, term_of(TERM_BYTES, "b"), "2:[b]\n");
    expect(TERM_BYTES, "e", "e\u0301", "1:[e]\u0301\n");
    expect(TERM_BYTES | TERM_ICASE, "ké", "KÉ \u212aé Ké", "1:KÉ \u212aé [Ké]\n");
    expect(TERM_BYTES | TERM_WORD, "pen", "open épen", "1:open é[pen]\n");
    expect(TERM_BYTES | TERM_REGEX, "\\xff+x\\r$", "a\xff\xffx\r\n", "1:a[\ufffd\ufffdx]\n");
}

TEST(bad_bytes_hide_nothing_and_are_shown_as_replacements)
{
    expect(0, "é", "\xff\xc3é\xa9", "1:\ufffd\ufffd[é]\ufffd\n");
    expect(TERM_REGEX, "b.$",
           "a\xffz\nb\xff\n\xe3"
           "bc",
           "3:\ufffd[bc]\n");
}

TEST(terms_combine_with_and_and_not)
{
    struct test_document document;
    test_document_init(&document, bytes_of_string("ink pot\npaper\npen and Ink\n"), NULL, 0);
    struct term terms[] = {term_of(TERM_REGEX, "\\w+ \\w+ \\w+"), term_of(TERM_ICASE, "ink"),
                           term_of(TERM_NOT, "pencil"), term_of(TERM_NOT | TERM_WORD, "paper")};
    struct sink lines = {0};
    assert_int_equal(query_answer(terms, 3, &document.document, "[]", &lines), 1);
    assert_string_equal(lines.data, "1:[ink] pot\n3:[pen and Ink]\n");
    assert_int_equal(query_answer(terms, 4, &document.document, "", NULL), 0);
    assert_int_equal(query_answer(terms + 2, 1, &document.document, "", NULL), 1);
    sink_free(&lines);
    test_document_free(&document);
}

TEST(malformed_queries_are_refused)
{
    assert_int_equal(answer(TERM_XML | TERM_BYTES, "a", ""), -EINVAL);
    assert_int_equal(answer(TERM_REGEX, "a(", ""), -EINVAL);
    assert_int_equal(answer(TERM_REGEX | TERM_WORD, "a)(b", ""), -EINVAL);
    struct term terms[QUERY_TERMS_MAX + 1] = {0};
    assert_int_equal(query_answer(terms, 0, NULL, "", NULL), -EINVAL);
    assert_int_equal(query_answer(terms, COUNT_OF(terms), NULL, "", NULL), -EINVAL);
    terms[0].pattern.size = QUERY_PATTERN_MAX + 1;
    assert_int_equal(query_answer(terms, 1, NULL, "", NULL), -EINVAL);
}

TEST(required_needles_follow_the_encoding)
{
    struct term terms[] = {term_of(0, "表"), term_of(TERM_NOT, "a"), term_of(TERM_REGEX, "\\d+")};
    struct query *query;
    require(query_new(terms, COUNT_OF(terms), NULL, &query, NULL) == 0);
    const struct needle *needles = NULL;
    require(query_required(query, 0, ENCODING_SHIFT_JIS, &needles) == 1);
    assert_true(bytes_equal(needles[0].text, bytes_of_string("\x95\x5c")));
    assert_int_equal(query_required(query, 0, ENCODING_WINDOWS_1252, &needles), 0);
    assert_int_equal(query_required(query, 1, ENCODING_UTF8, &needles), -ENODATA);
    assert_int_equal(query_required(query, 2, ENCODING_UTF8, &needles), -ENODATA);
    query_free(query);
}

TEST(damage_and_cancellation_are_passed_on)
{
    const struct term terms[] = {term_of(0, "zz"), term_of(TERM_REGEX, "\\d"),
                                 term_of(TERM_XML, "zz")};
    for (size_t i = 0; i < COUNT_OF(terms); i++) {
        struct test_document document;
        test_document_init(&document, bytes_of_string("text"), NULL, 0);
        atomic_bool cancel = false;
        struct query *query;
        require(query_new(&terms[i], 1, &cancel, &query, NULL) == 0);
        document.failure = -EIO;
        assert_int_equal(query_matches(query, &document.document), -EIO);
        document.failure = 0;
        cancel = true;
        assert_int_equal(query_matches(query, &document.document), -ECANCELED);
        query_free(query);
        test_document_free(&document);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(literal_lists_its_lines_and_hits),
        cmocka_unit_test(empty_pattern_matches_every_line),
        cmocka_unit_test(pattern_with_newlines_marks_each_line_that_it_touches),
        cmocka_unit_test(carriage_return_and_byte_order_mark_can_be_asked_for),
        cmocka_unit_test(icase_follows_simple_folding),
        cmocka_unit_test(case_variants_are_closed_under_folding),
        cmocka_unit_test(word_needs_no_word_character_beside_it),
        cmocka_unit_test(japanese_word_is_whole_morphemes),
        cmocka_unit_test(bytes_know_no_encoding),
        cmocka_unit_test(bad_bytes_hide_nothing_and_are_shown_as_replacements),
        cmocka_unit_test(terms_combine_with_and_and_not),
        cmocka_unit_test(malformed_queries_are_refused),
        cmocka_unit_test(required_needles_follow_the_encoding),
        cmocka_unit_test(damage_and_cancellation_are_passed_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
