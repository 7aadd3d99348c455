/* Text is found, and shown right, in whatever encodings a file's evidence leaves. */
#include <stdio.h>
#include <stdlib.h>

#include "search/query/charset.h"
#include "tests/search/query/expect.h"
#include "tests/support/books.h"

#define FRENCH "Le café est fermé à Noël, et la fenêtre est brisée."
#define GERMAN "Viele Grüße aus München, schöne Tage für die Bäcker."
#define POLISH "Zażółć gęślą jaźń, proszę się nie śpieszyć."
#define RUSSIAN "Вчера мы ходили в лес и собирали грибы."
#define GREEK "Άρχισε να βρέχει και γυρίσαμε στο σπίτι."
#define HEBREW "אתמול הלכנו לים וראינו את השקיעה."
#define ARABIC "ذهبنا إلى السوق في الصباح واشترينا الخبز."
#define TURKISH "Yarın sabah erken kalkıp işe gideceğim, değil mi?"
#define LITHUANIAN "Rytoj važiuosime į miestą pirkti naujų knygų ir gėlių."
#define JAPANESE "接続に失敗しました。もう一度お試しください。"

static const struct sample {
    enum encoding encoding;
    const char *line, *word;
} samples[] = {
    {ENCODING_UTF8, JAPANESE, "失敗"},
    {ENCODING_UTF16LE, JAPANESE, "失敗"},
    {ENCODING_UTF16BE, RUSSIAN, "грибы"},
    {ENCODING_UTF32LE, FRENCH " 😀", "fermé"},
    {ENCODING_UTF32BE, JAPANESE, "失敗"},
    {ENCODING_SHIFT_JIS, JAPANESE, "失敗"},
    {ENCODING_SHIFT_JIS, "1,ﾔﾏﾀﾞ ﾀﾛｳ,1000,ﾀｶﾊｼ ﾊﾅｺ,2500,ｽｽﾞｷ ｲﾁﾛｳ,300", "ﾔﾏﾀﾞ"},
    {ENCODING_EUC_JP, JAPANESE, "失敗"},
    {ENCODING_ISO_2022_JP, "Linuxの" JAPANESE, "uxの接続"},
    {ENCODING_GB18030, "我们今天下午在学校开会，请大家准时参加。😀 ß", "参加。😀 ß"},
    {ENCODING_BIG5, "許多人今天下午在學校開會，請大家準時參加。", "學校"},
    {ENCODING_CP949, "오늘 오후에 학교에서 회의가 있습니다.", "학교"},
    {ENCODING_WINDOWS_1250, POLISH, "gęślą"},
    {ENCODING_WINDOWS_1251, RUSSIAN, "грибы"},
    {ENCODING_WINDOWS_1252, GERMAN " Ein „Spaß“.", "München"},
    {ENCODING_WINDOWS_1253, GREEK, "Άρχισε"},
    {ENCODING_WINDOWS_1254, TURKISH, "değil"},
    {ENCODING_WINDOWS_1255, HEBREW, "השקיעה"},
    {ENCODING_WINDOWS_1256, ARABIC, "الصباح"},
    {ENCODING_WINDOWS_1257, LITHUANIAN, "gėlių"},
    {ENCODING_WINDOWS_874, "วันนี้อากาศดีมาก เราจะไปเที่ยวทะเลกัน", "อากาศ"},
    {ENCODING_ISO_8859_2, POLISH, "gęślą"},
    {ENCODING_ISO_8859_3, "Eĥoŝanĝo ĉiuĵaŭde, ĉar ŝi manĝas ankaŭ ĉi tie.", "manĝas"},
    {ENCODING_ISO_8859_4, "Rīt mēs brauksim uz pilsētu pirkt grāmatas un puķes.", "pilsētu"},
    {ENCODING_ISO_8859_5, RUSSIAN, "грибы"},
    {ENCODING_ISO_8859_6, ARABIC, "الصباح"},
    {ENCODING_ISO_8859_7, GREEK, "Άρχισε"},
    {ENCODING_ISO_8859_8, HEBREW, "השקיעה"},
    {ENCODING_ISO_8859_10, "Mun háliidan čállit ođđa girjji, šaddá maŋŋil.", "ođđa"},
    {ENCODING_ISO_8859_13, LITHUANIAN, "gėlių"},
    {ENCODING_ISO_8859_14, "Mae dŵr yn y tŷ, a'r gŵr yn ôl â'r cŵn i'r tŷ.", "dŵr"},
    {ENCODING_ISO_8859_15, "Le cœur de ma sœur a coûté 5 €, un bœuf.", "cœur"},
    {ENCODING_ISO_8859_16, "Mâine mergem în oraș să cumpărăm „cărți” și flori.", "cărți"},
    {ENCODING_KOI8_R, RUSSIAN, "грибы"},
    {ENCODING_KOI8_U, "Вчора ми їздили до міста і бачили цікаві місця.", "їздили"},
    {ENCODING_CP437, GERMAN, "München"},
    {ENCODING_CP850, "A informação não está disponível, então até amanhã.", "informação"},
    {ENCODING_CP852, POLISH, "gęślą"},
    {ENCODING_CP866, RUSSIAN, "грибы"},
    {ENCODING_MAC_ROMAN, FRENCH, "fenêtre"},
};

static void append_saved(struct sink *file, const char *text, enum encoding encoding,
                         unsigned saving)
{
    struct sink saved = {0};
    require(text);
    require(text_save(bytes_of_string(text), encoding, saving, &saved));
    sink_put(file, saved.data, saved.size);
    sink_free(&saved);
}

static void append_lines(struct sink *file, const struct sample *sample, size_t times,
                         unsigned saving)
{
    struct sink text = {0};
    for (size_t i = 0; i < times; i++)
        sink_printf(&text, "%s\n", sample->line);
    append_saved(file, (const char *)text.data, sample->encoding, saving);
    sink_free(&text);
}

/* The lines that a term finds in a coded file that is left to the detector. */
static const char *lines_of(const struct sink *file, unsigned flags, const char *pattern)
{
    static struct sink lines;
    uint64_t seed = 1;
    struct codebook *book = book_from_sample(sink_bytes(file), 50, 9, CODE_ETDC, &seed);
    struct test_document document;
    test_document_init(&document, sink_bytes(file), (const struct codebook *[]){book}, 1);
    document.document.evidence = text_evidence(sink_bytes(file));
    struct term term = term_of(flags, pattern);
    assert_true(query_answer(&term, 1, &document.document, "", &lines) >= 0);
    test_document_free(&document);
    matcher_forget(book);
    codebook_free(book);
    return (const char *)lines.data;
}

static void expect_line(const struct sink *file, const struct sample *sample, size_t number)
{
    struct sink wanted = {0};
    sink_printf(&wanted, "%zu:%s\n", number, sample->line);
    const char *lines = lines_of(file, 0, sample->word);
    if (!strstr(lines, (const char *)wanted.data))
        fail_msg("%s: '%.200s' lacks '%s'; candidates %llx", encoding_name(sample->encoding), lines,
                 wanted.data,
                 (unsigned long long)encoding_candidates(text_evidence(sink_bytes(file))));
    sink_free(&wanted);
}

TEST(a_line_is_found_in_every_encoding)
{
    for (size_t i = 0; i < COUNT_OF(samples); i++) {
        struct sink file = {0};
        append_saved(&file, "plain\n", samples[i].encoding, 0);
        append_lines(&file, &samples[i], 1, 0);
        expect_line(&file, &samples[i], 2);
        assert_string_equal(lines_of(&file, TERM_ICASE | TERM_WORD, "PLAIN"), "1:plain\n");
        assert_string_equal(lines_of(&file, TERM_REGEX, "^p\\w+$"), "1:plain\n");
        assert_string_equal(lines_of(&file, TERM_FUZZY, "plaid"), "1:plain\n");
        assert_string_equal(lines_of(&file, 0, "ångström"), "");
        sink_free(&file);
    }
}

TEST(a_line_is_found_across_a_seam_in_every_encoding)
{
    uint64_t seed = 1;
    for (size_t i = 0; i < COUNT_OF(samples); i++) {
        struct sink file = {0}, filler = {0};
        append_lines(&file, &samples[i], 3, 0);
        size_t unit = charset_unit(samples[i].encoding);
        size_t room = (BLOCK_TEXT_SIZE - file.size - random_below(&seed, file.size / 3)) / unit;
        put_repeated(&filler, "-", room - 1);
        sink_printf(&filler, "\n");
        append_saved(&file, (const char *)filler.data, samples[i].encoding, 0);
        append_lines(&file, &samples[i], 1, 0);
        expect_line(&file, &samples[i], 5);
        sink_free(&file);
        sink_free(&filler);
    }
}

TEST(a_second_byte_is_no_ascii)
{
    struct sink file = {0};
    append_saved(&file, "許多人今天下午在學校開會。\n", ENCODING_BIG5, 0);
    assert_non_null(memchr(file.data, '\\', file.size));
    assert_string_equal(lines_of(&file, 0, "\\"), "");
    file.size = 0;
    append_saved(&file, JAPANESE "\n", ENCODING_ISO_2022_JP, 0);
    assert_string_equal(lines_of(&file, 0, "$"), "");
    sink_free(&file);
}

static bool is_wide(const struct sample *sample)
{
    return encoding_in(sample->encoding, ENCODINGS_WIDE);
}

/* Two Latin pages may agree on a word and not on its line, so only finding is asked of those. */
TEST(both_parts_of_a_file_in_two_encodings_are_found)
{
    static const size_t sizes[] = {1, 5, 40, 2000};
    const char *rounds = getenv("ENCODING_PAIRS");
    uint64_t seed = 2;
    for (long round = rounds ? strtol(rounds, NULL, 10) : 150; round > 0; round--) {
        const struct sample *old = &samples[random_below(&seed, COUNT_OF(samples))];
        const struct sample *new = &samples[random_below(&seed, COUNT_OF(samples))];
        size_t old_lines = sizes[random_below(&seed, COUNT_OF(sizes))];
        size_t new_lines = sizes[1 + random_below(&seed, COUNT_OF(sizes) - 1)];
        struct sink file = {0};
        append_lines(&file, old, old_lines, 0);
        append_lines(&file, new, new_lines, is_wide(new) && round % 2 ? SAVE_BOM : 0);
        char last[32];
        snprintf(last, sizeof last, "\n%zu:", old_lines + new_lines);
        if (strncmp(lines_of(&file, 0, old->word), "1:", 2) != 0)
            fail_msg("%zu lines of %s are hidden by %zu of %s", old_lines,
                     encoding_name(old->encoding), new_lines, encoding_name(new->encoding));
        if (!strstr(lines_of(&file, 0, new->word), last))
            fail_msg("%zu lines of %s are hidden by %zu of %s before them", new_lines,
                     encoding_name(new->encoding), old_lines, encoding_name(old->encoding));
        sink_free(&file);
    }
}

TEST(each_line_of_a_mixed_file_is_shown_in_its_own_encoding)
{
    struct sink file = {0};
    append_saved(&file, "log: " FRENCH "\n", ENCODING_WINDOWS_1252, 0);
    append_saved(&file, "log: " RUSSIAN "\n", ENCODING_UTF8, 0);
    const char *two = "1:log: " FRENCH "\n2:log: " RUSSIAN "\n";
    assert_string_equal(lines_of(&file, 0, "log"), two);
    for (size_t padding = 0; padding < 2; padding++) {
        struct sink longer = {0};
        sink_put(&longer, file.data, file.size);
        sink_printf(&longer, "%s\n", padding ? "abcd" : "abcde");
        append_saved(&longer, "log: 上" JAPANESE "\n", ENCODING_UTF16LE, SAVE_CRLF);
        append_saved(&longer, "log: the end\n", ENCODING_UTF8, 0);
        assert_string_equal(lines_of(&longer, 0, "log") + strlen(two),
                            "4:log: 上" JAPANESE "\n5:log: the end\n");
        sink_free(&longer);
    }
    sink_free(&file);
}

TEST(transcoding_passes_over_a_huge_hole)
{
    struct sink text = {0}, lines = {0};
    append_saved(&text, JAPANESE "\n", ENCODING_ISO_2022_JP, 0);
    struct test_document document;
    test_document_init(&document, bytes_of("", 0), NULL, 0);
    test_document_add_hole(&document, UINT64_C(1) << 39);
    test_document_add_text(&document, sink_bytes(&text), NULL, PARSE_GREEDY);
    document.document.evidence = encoding_chosen(ENCODING_ISO_2022_JP);
    struct term term = term_of(0, "失敗");
    assert_int_equal(query_answer(&term, 1, &document.document, "", &lines), 1);
    test_document_free(&document);
    sink_free(&text);
    sink_free(&lines);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_line_is_found_in_every_encoding),
        cmocka_unit_test(a_line_is_found_across_a_seam_in_every_encoding),
        cmocka_unit_test(a_second_byte_is_no_ascii),
        cmocka_unit_test(both_parts_of_a_file_in_two_encodings_are_found),
        cmocka_unit_test(each_line_of_a_mixed_file_is_shown_in_its_own_encoding),
        cmocka_unit_test(transcoding_passes_over_a_huge_hole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
