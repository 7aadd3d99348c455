/* Other spellings of the same text: canonical equivalents, escapes, and twins in a regex.
 * SPELLING_ROUNDS sets how many random cases there are. */
#include <stdlib.h>
#include <utf8proc.h>

#include "search/query/escapes.h"
#include "tests/search/query/expect.h"

static size_t rounds(void)
{
    const char *setting = getenv("SPELLING_ROUNDS");
    return setting ? strtoul(setting, NULL, 10) : 400;
}

static void put_character(struct sink *text, uint32_t character)
{
    uint8_t bytes[UTF8_MAX];
    sink_printf(text, "%.*s", (int)utf8_write(character, bytes), bytes);
}

TEST(canonical_equivalents_find_each_other)
{
    static const char *const groups[][4] = {
        {"k\u03a9", "k\u2126"},
        {"\u00c5", "\u212b", "A\u030a"},
        {"Vi\u1ec7t", "Vi\u00ea\u0323t", "Vi\u1eb9\u0302t", "Vie\u0302\u0323t"},
        {"q\u0323\u0307", "q\u0307\u0323"},
        {"\u0932\u0921\u093c\u0915", "\u0932\u095c\u0915"},
        {"\u795e社", "\ufa19社"},
        {"\u4e3d", "\U0002f800"},
        {"\U0001109a", "\U00011099\U000110ba"},
        {"\U0001d158\U0001d165\U0001d16e", "\U0001d160"},
        {"한", "\ud558\u11ab", "\u1112\u1161\u11ab"},
        {"OK;", "O\u212a\u037e"},
    };
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        for (size_t j = 0; j < 16; j++) {
            const char *pattern = groups[i][j / 4], *text = groups[i][j % 4];
            if (pattern && text &&
                (answer(0, pattern, text) != 1 || answer(TERM_REGEX, pattern, text) != 1))
                fail_msg("group %zu, pair %zu", i, j);
        }
    }
    expect(TERM_REGEX, "k\\x{2126}", "k\u2126", "1:[k\u03a9]\n");
    expect(0, "ê", "ê\u0323", "");
    assert_int_equal(answer(TERM_XML, "a=OK", "<a>O\u212a</a>"), 1);
}

TEST(composing_gives_nfc_for_every_character)
{
    struct sink text = {0};
    for (uint32_t character = 0x80; character < 0x30000; character++) {
        const utf8proc_property_t *property = utf8proc_get_property((int32_t)character);
        if (property->decomp_seqindex == UINT16_MAX && property->combining_class == 0)
            continue;
        /* Alone, decomposed, and after a mark that it may have to pass. */
        text.size = 0;
        put_character(&text, character);
        char *decomposed = (char *)utf8proc_NFD(text.data);
        text.size = 0;
        sink_printf(&text, "-%s a\u0345", decomposed);
        put_character(&text, character);
        sink_printf(&text, "%20s", "");
        char *expected = (char *)utf8proc_NFC(text.data);
        assert_int_equal(unicode_compose(&text, 0, text.size, false), strlen(expected));
        if (!bytes_equal(sink_bytes(&text), bytes_of_string(expected)))
            fail_msg("U+%04X", character);
        free(decomposed);
        free(expected);
    }
    sink_free(&text);
}

TEST(random_equivalents_answer_as_their_nfc)
{
    static const uint32_t bases[] = {'e',    'K',    'q',    0xea,   0x1ec7, 0x212a, 0x212b,
                                     0x1f71, 0x3b1,  0x95c,  0x921,  0xfa19, 0x795e, 0x304b,
                                     0x304c, 0x1112, 0xd558, 0xfb2c, 0x5e9,  0x1d15f};
    static const uint32_t marks[] = {0x301, 0x341,  0x302,  0x323,  0x344, 0x345,
                                     0x93c, 0x3099, 0x1161, 0x11ab, 0x5bc, 0x1d16e};
    uint64_t seed = 3;
    struct sink text = {0}, stored = {0};
    for (size_t round = 0; round < rounds(); round++) {
        enum encoding encoding = round % 3 ? ENCODING_UTF8 : ENCODING_UTF16LE;
        size_t lead = round % 8 ? 0 : BLOCK_TEXT_SIZE / charset_unit(encoding) - round / 8 % 16;
        text.size = 0;
        sink_printf(&text, "%*s", (int)lead, "");
        for (size_t i = 0; i < 5; i++) {
            put_character(&text, bases[random_below(&seed, COUNT_OF(bases))]);
            for (size_t count = random_below(&seed, 4); count-- > 0;)
                put_character(&text, marks[random_below(&seed, COUNT_OF(marks))]);
        }
        /* The pattern is cut from the text in NFC, or from the text as it is. */
        char *composed = (char *)utf8proc_NFC(text.data), cut[16] = "";
        struct bytes source = bytes_of_string((round % 2 ? (char *)text.data : composed) + lead);
        size_t start = random_below(&seed, source.size);
        while (utf8_continues(source.data[start]))
            start--;
        size_t end = start;
        bool after_base = !unicode_is_mark(utf8_next(source, &end));
        for (size_t count = random_below(&seed, 3); after_base && count > 0 && end < source.size;
             count--)
            utf8_next(source, &end);
        memcpy(cut, source.data + start, end - start);
        char *wanted = (char *)(after_base ? utf8proc_NFC((uint8_t *)cut) : (uint8_t *)strdup(cut));
        require(text_save(sink_bytes(&text), encoding, 0, &stored));
        if (query_answer_text(term_of(0, cut), sink_bytes(&stored), encoding, "", NULL) !=
            !!strstr(composed, wanted))
            fail_msg("round %zu: '%s' in '%s'", round, cut, text.data + lead);
        free(composed);
        free(wanted);
    }
    sink_free(&text);
    sink_free(&stored);
}

TEST(json_escapes_are_found_resolved_and_as_written)
{
    const char *json =
        "{\n \"a\": \"caf\\u00E9 \\u65e5\\u672c \\ud83d\\ude00\",\n \"b\": \"\\\\u00fc\"}";
    const char *line = "2: \"a\": \"café [日本] 😀\",\n";
    expect(0, "日本", json, line);
    expect(TERM_REGEX, "\\p{Han}+", json, line);
    expect(TERM_REGEX, "日.", json, line);
    assert_int_equal(answer(TERM_ICASE | TERM_WORD, "CAFÉ", json), 1);
    assert_int_equal(answer(TERM_LOOSE, "cafe 日本", json), 1);
    assert_int_equal(answer(TERM_FUZZY, "日木 😀", json), 1);
    assert_int_equal(answer(0, "caf\\u00E9", json), 1);
    assert_int_equal(answer(0, "ü", json), 0);
    assert_int_equal(answer(TERM_BYTES, "café", json), 0);
    expect(0, "é", "[\"e\\u0301\\u000a\\ud800\"]", "1:[\"[é]\\u000a\\ud800\"]\n");
    expect(0, "é", "char *text = \"\\u00e9\";", "");
}

TEST(html_references_are_found_resolved_and_as_written)
{
    const char *html =
        "<!DOCTYPE html>\n<p>R&amp;D caf&eacute; it&#146;s &#x65E5;&#26412; &#039;&#101;&bogus;";
    const char *found[] = {"R&D", "café", "it’s", "日本", "'e&bogus;", "&eacute;"};
    for (size_t i = 0; i < COUNT_OF(found); i++)
        assert_int_equal(answer(0, found[i], html), 1);
    expect(TERM_LOOSE, "ink pot", "<b>in&shy;k&nbsp;pot", "1:<b>[in\u00adk\u00a0pot]\n");
    expect(0, "<", "\n<i>&amp;lt;", "2:[<]i>&amp;lt;\n");
    assert_int_equal(answer(0, "é", "<?xml version='1.0'?>\n<!-- a -->\n<html>&eacute;"), 1);
    assert_int_equal(answer(0, "é", "<?xml version='1.0'?>\n<data>&#233;</data>"), 0);
    assert_int_equal(answer(0, "é", "caf&eacute;"), 0);
    expect_in(bytes_of_string("<p>&yen;1 &eacute;\x95\x5c"), ENCODING_SHIFT_JIS,
              term_of(0, "¥1 é表"), "1:<p>[\\1 é表]\n");
    const char *names[] = {"yuml", "Omega", "hellip", "frasl", "trade", "int", "asymp", "diams"};
    const uint32_t characters[] = {0xff, 0x3a9, 0x2026, 0x2044, 0x2122, 0x222b, 0x2248, 0x2666};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_int_equal(html_named(bytes_of_string(names[i])), characters[i]);
}

static void put_escaped(struct sink *text, bool json, uint32_t character, uint64_t *seed)
{
    size_t way = random_below(seed, 6);
    if (way > 3 && character != '&')
        put_character(text, character);
    else if (json && character > 0xffff)
        sink_printf(text, "\\u%x\\u%X", 0xd7c0 + (character >> 10), 0xdc00 + (character & 0x3ff));
    else if (json)
        sink_printf(text, way % 2 ? "\\u%04x" : "\\u%04X", character);
    else if (way == 0 && html_name_of(character))
        sink_printf(text, "&%s;", html_name_of(character));
    else
        sink_printf(text, way % 2 ? "&#%0*u;" : "&#x%0*X;", (int)random_below(seed, 6), character);
}

TEST(random_escaped_texts_answer_as_their_plain_twins)
{
    static const uint32_t alphabet[] = {'k',   'K',    'z',    ' ',    '&',    0xe9,
                                        0x301, 0x2019, 0x65e5, 0x304c, 0x1f600};
    static const unsigned flags[] = {
        0, TERM_ICASE, TERM_REGEX, TERM_LOOSE, TERM_FUZZY, TERM_LOOSE | TERM_FUZZY, 0};
    static const enum encoding encodings[] = {ENCODING_UTF8, ENCODING_UTF8, ENCODING_UTF16BE};
    uint64_t seed = 4;
    struct sink plain = {0}, text = {0}, pattern = {0}, stored = {0};
    for (size_t round = 0; round < rounds(); round++) {
        bool json = round % 2;
        enum encoding encoding = encodings[round % COUNT_OF(encodings)];
        size_t lead =
            round % 5 ? 0 : BLOCK_TEXT_SIZE / charset_unit(encoding) - 4 - random_below(&seed, 60);
        plain.size = text.size = pattern.size = 0;
        sink_printf(&text, "%s%0*d", json ? "[\"" : "<p>", (int)lead, 0);
        sink_printf(&plain, "0");
        for (size_t i = 0, start = random_below(&seed, 8); i < 14; i++) {
            uint32_t character = alphabet[random_below(&seed, COUNT_OF(alphabet))];
            put_character(&plain, character);
            put_escaped(&text, json, character, &seed);
            if (i >= start && i < start + 5)
                put_character(&pattern, random_below(&seed, 6) ? character : 'z');
        }
        struct term term = {flags[round % COUNT_OF(flags)], sink_bytes(&pattern)};
        require(text_save(sink_bytes(&text), encoding, 0, &stored));
        int expected = query_answer_text(term, sink_bytes(&plain), ENCODING_UTF8, "", NULL);
        /* Behind other text it is no JSON or HTML, and is searched only as written. */
        text.data[0] = '0';
        if (expected == 0)
            expected = query_answer_text(term, sink_bytes(&text), ENCODING_UTF8, "", NULL);
        if (query_answer_text(term, sink_bytes(&stored), encoding, "", NULL) != expected)
            fail_msg("round %zu: '%s' in '%s'", round, pattern.data, text.data + lead);
    }
    struct sink *sinks[] = {&plain, &text, &pattern, &stored};
    for (size_t i = 0; i < COUNT_OF(sinks); i++)
        sink_free(sinks[i]);
}

TEST(yen_sign_in_a_regex_is_found_however_it_is_written)
{
    const char *regexes[] = {"¥1",     "\\¥1",         "\\Q¥1\\E",   "\\Q¥\\E+1",     "\\x{a5}1",
                             "\\xA51", "\\N{U+00A5}1", "\\2451",     "\\o{245}1",     "[¥]1",
                             "[¢-¥]1", "[$¥-]1",       "[\\Q¥\\E]1", "[[:upper:]¥]1", "[^a¢]1"};
    for (size_t i = 0; i < COUNT_OF(regexes); i++) {
        expect(TERM_REGEX, regexes[i], "a¥1", "1:a[¥1]\n");
        for (enum encoding encoding = ENCODING_SHIFT_JIS; encoding <= ENCODING_EUC_JP; encoding++)
            expect_in(bytes_of_string("a\\1"), encoding, term_of(TERM_REGEX, regexes[i]),
                      "1:a[\\1]\n");
    }
    expect_in(bytes_of_string("\\"), ENCODING_SHIFT_JIS, term_of(TERM_REGEX, "[^¥]|\\\\xa5"), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(canonical_equivalents_find_each_other),
        cmocka_unit_test(composing_gives_nfc_for_every_character),
        cmocka_unit_test(random_equivalents_answer_as_their_nfc),
        cmocka_unit_test(json_escapes_are_found_resolved_and_as_written),
        cmocka_unit_test(html_references_are_found_resolved_and_as_written),
        cmocka_unit_test(random_escaped_texts_answer_as_their_plain_twins),
        cmocka_unit_test(yen_sign_in_a_regex_is_found_however_it_is_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
