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
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
