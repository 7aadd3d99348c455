#include "tests/support/queries.h"
#include "tests/support/unit.h"

static void expect_recognised(struct bytes text, enum encoding encoding, unsigned saving)
{
    struct sink stored = {0};
    require(text_save(text, encoding, saving, &stored));
    enum encoding verdict = text_encoding(sink_bytes(&stored));
    if (verdict != encoding)
        fail_msg("'%.*s' in %d taken for %d", (int)MIN(text.size, 60), text.data, encoding,
                 verdict);
    sink_free(&stored);
}

static void expect_in_unicode(struct bytes text)
{
    for (enum encoding encoding = ENCODING_UTF8; encoding <= ENCODING_UTF16BE; encoding++) {
        expect_recognised(text, encoding, 0);
        expect_recognised(text, encoding, SAVE_BOM);
        expect_recognised(text, encoding, SAVE_NFD | SAVE_CRLF);
    }
}

TEST(few_japanese_characters_are_enough)
{
    const char *texts[] = {
        "表示\n",         "京都\n",      "万年筆",           "こんにちは\n",  "テスト\n",
        "東京都に行く\n", "name=山田\n", "吾輩は猫である。", "ﾃｽﾄﾃﾞｰﾀです\n", "see 日本語 here\n",
        "C言語\n"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        expect_recognised(bytes_of_string(texts[i]), ENCODING_SHIFT_JIS, 0);
        expect_recognised(bytes_of_string(texts[i]), ENCODING_EUC_JP, 0);
        if (strchr(texts[i], '\n'))
            expect_in_unicode(bytes_of_string(texts[i]));
    }
}

TEST(one_accented_letter_is_enough)
{
    const char *texts[] = {"café",        "naïve\n", "résumé\n",    "Größe\n", "don’t\n",
                           "“Hello”\n",   "5 €\n",   "20°C\n",      "Äpfel\n", "à la\n",
                           "© 2020 Me\n", "ação\n",  "1½ cups\n",   "a – b\n", "¿Qué?\n",
                           "ÉTÉ\n",       "élan\n",  "wait…what\n", "£5\n",    "Zürich\n"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        expect_recognised(bytes_of_string(texts[i]), ENCODING_WINDOWS_1252, 0);
        expect_in_unicode(bytes_of_string(texts[i]));
    }
}

TEST(other_scripts_are_recognised_in_unicode)
{
    const char *texts[] = {"hi\n", "Привет, мир\n", "你好，世界。今天天气很好\n", "😀 ok\n",
                           "\033[1mbold\033[0m é\n"};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        expect_in_unicode(bytes_of_string(texts[i]));
}

TEST(utf8_with_bad_bytes_stays_utf8)
{
    const char *texts[] = {"café \xff\n", "\xe9 \xe8 naïve\n", "万年筆\xe3\x81",
                           "\x80\x81 万年筆 \xfe\xff\n"};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_int_equal(text_encoding(bytes_of_string(texts[i])), ENCODING_UTF8);
    uint64_t seed = 1;
    struct sink text = {0};
    text_generate(TEXT_JAPANESE, 3 * BLOCK_TEXT_SIZE, &seed, &text);
    for (size_t i = 0; i < text.size / 50; i++)
        text.data[random_below(&seed, text.size)] = (uint8_t)random_next(&seed);
    assert_int_equal(text_encoding(sink_bytes(&text)), ENCODING_UTF8);
    sink_free(&text);
}

TEST(binaries_are_unknown)
{
    uint64_t seed = 2;
    for (size_t size = 128; size <= 4 * BLOCK_TEXT_SIZE; size *= 2) {
        struct sink text = {0};
        text_generate(TEXT_RANDOM, size, &seed, &text);
        assert_int_equal(text_encoding(sink_bytes(&text)), ENCODING_UNKNOWN);
        memcpy(text.data, "\xff\xfe", size > 1024 ? 2 : 0);
        assert_int_equal(text_encoding(sink_bytes(&text)), ENCODING_UNKNOWN);
        for (text.size = 0; text.size < size;)
            sink_put_int(&text, random_below(&seed, 1000), 4);
        assert_int_equal(text_encoding(sink_bytes(&text)), ENCODING_UNKNOWN);
        sink_free(&text);
    }
}

TEST(ascii_parted_by_zeros_is_not_utf16)
{
    struct sink text = {0};
    for (size_t i = 0; i < 500; i++) {
        sink_put(&text, i % 2 ? "foo" : "bar", 4);
        assert_in_range(text_encoding(sink_bytes(&text)), ENCODING_UNKNOWN, ENCODING_UTF8);
    }
    sink_free(&text);
}

TEST(seams_and_long_ascii_do_not_mislead)
{
    const char *words[ENCODINGS_OF_FORMAT_1] = {NULL,           "é", "é", "é", "日本語", "日本語",
                                                "élévation à é"};
    for (enum encoding encoding = ENCODING_UTF8; encoding < ENCODINGS_OF_FORMAT_1; encoding++) {
        for (size_t back = 0; back < 7; back++) {
            uint64_t seed = 3;
            struct sink text = {0};
            text_generate(TEXT_DNA, 2 * BLOCK_TEXT_SIZE - back, &seed, &text);
            sink_printf(&text, " %s ", words[encoding]);
            text_generate(TEXT_DNA, 2 * BLOCK_TEXT_SIZE, &seed, &text);
            struct sink stored = {0};
            require(text_save(sink_bytes(&text), encoding, 0, &stored));
            assert_true(
                encoding_in(encoding, encoding_candidates(text_evidence(sink_bytes(&stored)))));
            sink_free(&stored);
            sink_free(&text);
        }
    }
}

static uint64_t evidence_of(const char *text, bool first)
{
    return encoding_evidence(bytes_of_string(text), first);
}

TEST(merging_loses_no_candidate_and_elects_the_majority)
{
    uint64_t shift_jis = evidence_of(" \x93\xfa\x96\x7b\x8c\xea\x82\xc5\x82\xb7\n", false);
    uint64_t euc_jp = evidence_of(" \xc6\xfc\xcb\xdc\xb8\xec\xa4\xc7\xa4\xb9\n", false);
    uint64_t many = shift_jis;
    for (unsigned level = 0; level < 24; level++)
        many = encoding_merge(many, many);
    uint64_t all = encoding_merge(encoding_merge(euc_jp, many), evidence_of("plain\n", false));
    assert_int_equal(encoding_verdict(all), ENCODING_SHIFT_JIS);
    assert_int_equal(encoding_candidates(all),
                     encoding_candidates(shift_jis) | encoding_candidates(euc_jp));
    assert_int_equal(encoding_merge(0, many), many);
    assert_int_equal(encoding_evidence(bytes_of("\0\0\0", 3), true), 0);
    assert_int_equal(encoding_verdict(0), ENCODING_UTF8);
}

TEST(a_declaration_comes_before_the_guess)
{
    const char *heads[] = {
        "<?xml version='1.0' encoding='koi8-r'?>",
        "<html><META http-equiv=Content-Type content=\"text/html; CHARSET=KOI8-R\">",
        "<!doctype html><meta charset='koi8-r'>",
        "From: a\r\nContent-Type: text/plain;\r\n\tcharset=\"KOI8-R\"\r\n\r\n",
        "#!/bin/sh\n# -*- coding: koi8-r-unix -*-",
        "# vim: set fileencoding=koi8_r :",
    };
    for (size_t i = 0; i < COUNT_OF(heads); i++) {
        struct sink text = {0};
        sink_printf(&text, "%s\ncaf\xe9\n", heads[i]);
        assert_int_equal(encoding_candidates(text_evidence(sink_bytes(&text))),
                         ENCODING_BIT(ENCODING_KOI8_R));
        text.size -= strlen("caf\xe9\n");
        while (text.size < BLOCK_TEXT_SIZE)
            sink_printf(&text, "plain\n");
        assert_int_equal(encoding_candidates(text_evidence(sink_bytes(&text))),
                         ENCODING_BIT(ENCODING_UTF8));
        sink_printf(&text, "caf\xe9\n");
        assert_true(
            encoding_in(ENCODING_KOI8_R, encoding_candidates(text_evidence(sink_bytes(&text)))));
        sink_free(&text);
    }
}

TEST(a_false_declaration_hides_nothing)
{
    assert_int_equal(encoding_candidates(evidence_of("<meta charset=sjis>万年筆を買った\n", true)),
                     ENCODING_BIT(ENCODING_UTF8));
    assert_int_equal(encoding_verdict(evidence_of("<meta charset=utf-8>caf\xe9\n", true)),
                     ENCODING_WINDOWS_1252);
}

TEST(format_1_evidence_keeps_its_verdict_and_is_known_as_old)
{
    for (enum encoding encoding = 0; encoding < ENCODINGS_OF_FORMAT_1; encoding++) {
        uint64_t word = (UINT64_MAX >> 1) & ~(UINT64_C(0x1ff) << 9 * encoding);
        assert_int_equal(encoding_candidates(word), ENCODING_BIT(encoding));
        assert_int_equal(encoding_candidates(encoding_old_verdict(encoding)),
                         ENCODING_BIT(encoding));
        assert_true(encoding_is_old(word) && encoding_is_old(encoding_old_verdict(encoding)));
        assert_true(encoding_is_old(encoding_merge(evidence_of("new", false), word)));
    }
    assert_false(encoding_is_old(0) || encoding_is_old(evidence_of("new", true)));
}

TEST(every_name_names_its_encoding)
{
    for (enum encoding encoding = 0; encoding < ENCODINGS; encoding++)
        assert_int_equal(encoding_named(bytes_of_string(encoding_name(encoding))), encoding);
    assert_int_equal(encoding_named(bytes_of_string("x-GBK")), ENCODING_GB18030);
    assert_int_equal(encoding_named(bytes_of_string("ISO_8859-1")), ENCODING_WINDOWS_1252);
    assert_int_equal(encoding_named(bytes_of_string("latin")), ENCODING_OTHER);
    assert_int_equal(encoding_named(bytes_of_string("")), ENCODING_OTHER);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(few_japanese_characters_are_enough),
        cmocka_unit_test(one_accented_letter_is_enough),
        cmocka_unit_test(other_scripts_are_recognised_in_unicode),
        cmocka_unit_test(utf8_with_bad_bytes_stays_utf8),
        cmocka_unit_test(binaries_are_unknown),
        cmocka_unit_test(ascii_parted_by_zeros_is_not_utf16),
        cmocka_unit_test(seams_and_long_ascii_do_not_mislead),
        cmocka_unit_test(merging_loses_no_candidate_and_elects_the_majority),
        cmocka_unit_test(a_declaration_comes_before_the_guess),
        cmocka_unit_test(a_false_declaration_hides_nothing),
        cmocka_unit_test(format_1_evidence_keeps_its_verdict_and_is_known_as_old),
        cmocka_unit_test(every_name_names_its_encoding),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
