/* Text finds the same, however it was saved. */
#include <pthread.h>

#include "search/query/unicode.h"
#include "tests/search/query/expect.h"

static const struct form {
    enum encoding encoding;
    unsigned saving;
} forms[] = {
    {ENCODING_UTF8, 0},
    {ENCODING_UTF8, SAVE_BOM | SAVE_CRLF},
    {ENCODING_UTF8, SAVE_NFD},
    {ENCODING_UTF16LE, SAVE_BOM | SAVE_CRLF},
    {ENCODING_UTF16LE, SAVE_NFD},
    {ENCODING_UTF16BE, 0},
    {ENCODING_UTF16BE, SAVE_BOM | SAVE_NFD | SAVE_CRLF},
    {ENCODING_SHIFT_JIS, SAVE_CRLF},
    {ENCODING_EUC_JP, 0},
    {ENCODING_WINDOWS_1252, SAVE_CRLF},
};

static void expect_in_all_forms(unsigned flags, const char *pattern, const char *text,
                                const char *expected)
{
    struct sink stored = {0}, decomposed = {0};
    require(text_save(bytes_of_string(pattern), ENCODING_UTF8, SAVE_NFD, &decomposed));
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        if (!text_save(bytes_of_string(text), forms[i].encoding, forms[i].saving, &stored))
            continue;
        expect_in(sink_bytes(&stored), forms[i].encoding, term_of(flags, pattern), expected);
        expect_in(sink_bytes(&stored), forms[i].encoding,
                  (struct term){flags, sink_bytes(&decomposed)}, expected);
    }
    sink_free(&stored);
    sink_free(&decomposed);
}

TEST(every_kind_of_term_finds_every_form)
{
    const char *french = "Un café\nnoir, l’ÉTÉ\ncafés";
    expect_in_all_forms(0, "café", french, "1:Un [café]\n3:[café]s\n");
    expect_in_all_forms(0, "é\nno", french, "1:Un caf[é]\n2:[no]ir, l’ÉTÉ\n");
    expect_in_all_forms(TERM_ICASE, "été", french, "2:noir, l’[ÉTÉ]\n");
    expect_in_all_forms(TERM_WORD, "café", french, "1:Un [café]\n");
    expect_in_all_forms(TERM_REGEX, "^Un caf.$", french, "1:[Un café]\n");
    expect_in_all_forms(TERM_REGEX, "[éè]$", french, "1:Un caf[é]\n");
    expect_in_all_forms(0, "がっこう", "東京の\nがっこうへ", "2:[がっこう]へ\n");
    expect_in_all_forms(TERM_ICASE, "ａｂ", "ＡＢ", "1:[ＡＢ]\n");
    expect_in_all_forms(0, "é", "é\u0331", "1:[é]\u0331\n");
    expect_in_all_forms(0, "Việt 한국 😀", "Việt 한국 😀", "1:[Việt 한국 😀]\n");
}

TEST(hit_is_never_part_of_a_character)
{
    expect_in_all_forms(0, "\\", "表示", "");
    expect_in_all_forms(0, "A", "ア", "");
    expect_in_all_forms(0, "いい", "いあいあ", "");
    expect_in_all_forms(0, "□", "あ、", "");
    expect_in_all_forms(0, "a", "愀一愀", "");
    expect_in_all_forms(0, "cafe", "café", "");
    expect_in_all_forms(0, "か", "が", "");
    expect_in_all_forms(0, "하", "한", "");
    expect_in_all_forms(TERM_ICASE, "E", "é", "");
}

TEST(vendors_doubles_are_one_character)
{
    struct bytes shift_jis = bytes_of_string("1\x81\x60"
                                             "2 \x87\x90\x81\xe0 \x5c");
    const char *dashes[] = {"1〜2", "1～2"};
    for (size_t i = 0; i < COUNT_OF(dashes); i++) {
        expect_in(shift_jis, ENCODING_SHIFT_JIS, term_of(0, dashes[i]), "1:[1～2] ≒≒ \\\n");
        expect_in(bytes_of_string("1\xa1\xc1"
                                  "2"),
                  ENCODING_EUC_JP, term_of(TERM_REGEX, dashes[i]), "1:[1〜2]\n");
    }
    expect_in(shift_jis, ENCODING_SHIFT_JIS, term_of(0, "≒≒"), "1:1～2 [≒≒] \\\n");
    expect_in(shift_jis, ENCODING_SHIFT_JIS, term_of(TERM_REGEX, "¥$"), "1:1～2 ≒≒ [\\]\n");
}

TEST(unknown_encoding_finds_the_patterns_own_bytes)
{
    struct bytes binary = bytes_of("\0\1café\xff e\u0301", 12);
    assert_int_equal(query_answer_text(term_of(0, "café"), binary, ENCODING_UNKNOWN, "", NULL), 1);
    assert_int_equal(query_answer_text(term_of(0, " e"), binary, ENCODING_UNKNOWN, "", NULL), 1);
    assert_int_equal(query_answer_text(term_of(0, " é"), binary, ENCODING_UNKNOWN, "", NULL), 0);
}

TEST(hit_is_found_wherever_a_seam_cuts_it)
{
    const struct term terms[] = {term_of(TERM_ICASE | TERM_WORD, "Xが\nY"),
                                 term_of(TERM_REGEX, " x.$"), term_of(TERM_REGEX, "^\\s\\w\\w$")};
    const char *expected[] = {"2: [xが]\n3:[y]\n", "2:[ xが]\n", "2:[ xが]\n"};
    struct sink text = {0}, stored = {0}, lines = {0};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        bool wide = forms[i].encoding == ENCODING_UTF16LE || forms[i].encoding == ENCODING_UTF16BE;
        for (size_t back = 0; back < 16; back++) {
            text.size = 0;
            put_repeated(&text, "-", (BLOCK_TEXT_SIZE >> wide) - back);
            sink_printf(&text, "\n xが\ny\n");
            if (!text_save(sink_bytes(&text), forms[i].encoding, forms[i].saving, &stored))
                break;
            struct test_document document;
            test_document_init(&document, sink_bytes(&stored), NULL, 0);
            document.document.evidence = encoding_chosen(forms[i].encoding);
            for (size_t j = 0; j < COUNT_OF(terms); j++) {
                assert_int_equal(query_answer(&terms[j], 1, &document.document, "[]", &lines), 1);
                assert_string_equal(lines.data, expected[j]);
            }
            test_document_free(&document);
        }
    }
    sink_free(&text);
    sink_free(&stored);
    sink_free(&lines);
}

static void make_text(const char *const *alphabet, size_t count, size_t length, uint64_t *seed,
                      struct sink *text)
{
    text->size = 0;
    for (size_t i = 0; i < length; i++)
        sink_printf(text, "%s", alphabet[random_below(seed, count)]);
}

/* Few characters, whose bytes look alike, make candidates so thick that blocks are decoded. */
TEST(random_texts_answer_alike_in_all_forms)
{
    static const char *const alphabets[][8] = {
        {"い", "あ", "か", "が", "表", "\\", "、", "\n"},
        {"い", "い", "い", "あ", "イ", "ぃ", "ゎ", "□"},
        {"e", "é", "É", "s", "S", " ", "’", "\n"},
    };
    static const unsigned flags[] = {0, TERM_ICASE, TERM_REGEX, TERM_WORD | TERM_ICASE};
    uint64_t seed = 2;
    struct sink text = {0}, pattern = {0}, stored = {0}, clean = {0}, lines = {0};
    for (size_t round = 0; round < 36; round++) {
        const char *const *alphabet = alphabets[round % COUNT_OF(alphabets)];
        make_text(alphabet, 8, round % 2 ? 300 : 90000, &seed, &text);
        make_text(alphabet, 7, round % 2 ? 2 : 6, &seed, &pattern);
        struct term term = {flags[random_below(&seed, 3 + (round % 3 == 2))], sink_bytes(&pattern)};
        if (term.flags == TERM_REGEX && memchr(pattern.data, '\\', pattern.size))
            term.flags = 0;
        int expected = query_answer_text(term, sink_bytes(&text), ENCODING_UTF8, "[]", &clean);
        if (term.flags == 0)
            assert_int_equal(expected, !!strstr((char *)text.data, (char *)pattern.data));
        for (size_t i = 1; i < COUNT_OF(forms); i++) {
            if (!text_save(sink_bytes(&text), forms[i].encoding, forms[i].saving, &stored))
                continue;
            assert_int_equal(
                query_answer_text(term, sink_bytes(&stored), forms[i].encoding, "[]", &lines),
                expected);
            assert_string_equal(lines.data, clean.data);
        }
    }
    struct sink *sinks[] = {&text, &pattern, &stored, &clean, &lines};
    for (size_t i = 0; i < COUNT_OF(sinks); i++)
        sink_free(sinks[i]);
}

static void *search_all_forms(void *query)
{
    struct sink stored = {0};
    bool found = true;
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        found &=
            text_save(bytes_of_string("§ Pen 12\n"), forms[i].encoding, forms[i].saving, &stored);
        struct test_document document;
        test_document_init(&document, sink_bytes(&stored), NULL, 0);
        document.document.evidence = encoding_chosen(forms[i].encoding);
        found &= query_matches(query, &document.document) == 1;
        test_document_free(&document);
    }
    sink_free(&stored);
    return found ? query : NULL;
}

TEST(threads_share_a_query_whose_plans_are_yet_to_be_made)
{
    struct term terms[] = {term_of(TERM_ICASE, "§ pen"), term_of(TERM_REGEX, "\\d+$")};
    struct query *query;
    require(query_new(terms, COUNT_OF(terms), NULL, &query, NULL) == 0);
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        require(pthread_create(&threads[i], NULL, search_all_forms, query) == 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        void *result = NULL;
        pthread_join(threads[i], &result);
        assert_non_null(result);
    }
    query_free(query);
}

TEST(every_decomposed_character_composes_back)
{
    size_t composites = 0;
    struct sink text = {0};
    for (uint32_t character = 0; character < 0x20000; character++) {
        uint32_t parts[MARKS_MAX + 1];
        size_t count = unicode_decompose(character, parts), at = 0;
        if (count == 0)
            continue;
        text.size = 0;
        for (size_t i = 0; i < count; i++)
            text.size += utf8_write(parts[i], sink_reserve(&text, UTF8_MAX));
        sink_printf(&text, "%32s", "");
        unicode_compose(&text, 0, text.size, false);
        if (utf8_next(sink_bytes(&text), &at) != character || !unicode_may_take_mark(parts[0]))
            fail_msg("U+%04X", character);
        composites++;
    }
    sink_free(&text);
    assert_true(composites > 12000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_of_term_finds_every_form),
        cmocka_unit_test(hit_is_never_part_of_a_character),
        cmocka_unit_test(vendors_doubles_are_one_character),
        cmocka_unit_test(unknown_encoding_finds_the_patterns_own_bytes),
        cmocka_unit_test(hit_is_found_wherever_a_seam_cuts_it),
        cmocka_unit_test(random_texts_answer_alike_in_all_forms),
        cmocka_unit_test(threads_share_a_query_whose_plans_are_yet_to_be_made),
        cmocka_unit_test(every_decomposed_character_composes_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
