#include <errno.h>
#include <expat.h>

#include "search/query/xml.h"
#include "tests/search/query/expect.h"

TEST(element_is_found_by_its_whole_name)
{
    const char *paper =
        "<paper>\n<year>2004</year>\n<years/><x:year xmlns:x='u'\n>5</x:year></paper>";
    expect(TERM_XML, "year", paper, "2:2004\n3:5\n");
    expect(TERM_XML, "x:year", paper, "3:5\n");
    expect(TERM_XML, "years", paper, "3:\n");
    expect(TERM_XML, "yea", paper, "");
    expect(TERM_XML, "y:year", paper, "");
    expect(TERM_XML, "b", "<a><!-- <b/> --><![CDATA[<b/>]]>&lt;b/></a>", "");
    expect(TERM_XML, "題", "<題>春</題>", "1:春\n");
}

TEST(value_is_all_the_text_within)
{
    expect(TERM_XML, "a", "<a>1<a>2\n</a><b>3</b></a>", "1:12 3\n1:2 \n");
    expect(TERM_XML, "a=23", "<a>1<a>2</a><b>3</b></a>", "1:1[23]\n");
    expect(TERM_XML, "a=3", "<r><a>1</a>3<b>3</b></r>", "");
    expect(TERM_XML, "a=x=y@z", "<a>x=y@z</a>", "1:[x=y@z]\n");
}

TEST(markup_cannot_disguise_a_value)
{
    const char *disguises[] = {
        "<a>f<b/>ountain</a>",
        "<a>fou<b c='>'>n</b><i>tain</i></a>",
        "<a>fountai<!-- x -->n</a>",
        "<a>fo<?x y?>untain</a>",
        "<a><![CDATA[fo]]>unt<![CDATA[ain]]></a>",
        "<a>&#102;ount&#x61;in</a>",
        "<!DOCTYPE a [<!ENTITY e 'ount'>]><a>f&e;ain</a>",
        "<!DOCTYPE r [<!ENTITY e '&#60;&#97;>fountain&#60;/a>'>]><r>&e;</r>",
    };
    for (size_t i = 0; i < COUNT_OF(disguises); i++)
        expect(TERM_XML, "a=fountain", disguises[i], "1:[fountain]\n");
    expect(TERM_XML, "a=R&D <1>", "<a>R&amp;D &lt;1&gt;</a>", "1:[R&D <1>]\n");
    expect(TERM_XML, "a=café", "<a>cafe\u0301</a>", "1:[café]\n");
}

TEST(attribute_value_must_be_equal)
{
    const char *list = "<l><i k='fr'>1</i><i k=\"fr_CA\">2</i><i j='fr' k=''>3</i><i>4</i></l>";
    expect(TERM_XML, "i@k=fr", list, "1:1\n");
    expect(TERM_XML, "i@k", list, "1:1\n1:2\n1:3\n");
    expect(TERM_XML, "i@k=", list, "1:3\n");
    expect(TERM_XML, "i@k=CA", list, "");
    expect(TERM_XML, "a@lang=x y&z", "<a xml:lang='&#120;\ny&amp;z'/>", "1:\n");
    expect(TERM_XML, "a@k=v", "<!DOCTYPE a [<!ATTLIST a k NMTOKEN #IMPLIED>]><a k=' v '/>", "1:\n");
}

TEST(modifiers_apply_to_the_value)
{
    expect(TERM_XML | TERM_ICASE, "a=PEN", "<a>Open</a>", "1:O[pen]\n");
    expect(TERM_XML | TERM_ICASE, "a@k=FR", "<a k='fr'/>", "1:\n");
    expect(TERM_XML | TERM_WORD, "a=pen", "<a>o<a>pen</a></a>", "1:[pen]\n");
    expect(TERM_XML | TERM_REGEX, "a=^\\d+$", "<r><a>1x</a><a>12</a></r>", "1:[12]\n");
    const char *senseless[] = {"", "=x", "a@", "a b", "<a>", "\xff"};
    for (size_t i = 0; i < COUNT_OF(senseless); i++)
        assert_int_equal(answer(TERM_XML, senseless[i], ""), -EINVAL);
    assert_int_equal(answer(TERM_XML | TERM_ICASE, "a", ""), -EINVAL);
}

TEST(declared_encodings_are_read)
{
    static const struct {
        const char *name;
        enum encoding encoding;
        const char *word;
    } cases[] = {
        {"Shift_JIS", ENCODING_SHIFT_JIS, "表示"},    {"EUC-JP", ENCODING_EUC_JP, "表示"},
        {"windows-1252", ENCODING_WINDOWS_1252, "é"}, {"ISO-8859-1", ENCODING_WINDOWS_1252, "é"},
        {"UTF-16", ENCODING_UTF16LE, "表示"},         {"UTF-8", ENCODING_UTF16BE, "é"},
    };
    struct sink text = {0}, stored = {0}, pattern = {0}, expected = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *word = cases[i].word;
        bool wide = cases[i].encoding == ENCODING_UTF16LE || cases[i].encoding == ENCODING_UTF16BE;
        text.size = pattern.size = expected.size = 0;
        sink_printf(&text, "<?xml version='1.0' encoding='%s'?>\n<%s>a%s</%s>", cases[i].name, word,
                    word, word);
        sink_printf(&pattern, "%s=%s", word, word);
        sink_printf(&expected, "2:a[%s]\n", word);
        require(text_save(sink_bytes(&text), cases[i].encoding, wide ? SAVE_BOM : 0, &stored));
        struct term term = {TERM_XML, sink_bytes(&pattern)};
        expect_in(sink_bytes(&stored), cases[i].encoding, term, (char *)expected.data);
        if (!wide)
            expect_in(sink_bytes(&stored), ENCODING_UNKNOWN, term, (char *)expected.data);
    }
    struct sink *sinks[] = {&text, &stored, &pattern, &expected};
    for (size_t i = 0; i < COUNT_OF(sinks); i++)
        sink_free(sinks[i]);
}

TEST(declared_encoding_wins_over_the_guess)
{
    expect_in(bytes_of_string("<?xml version='1.0' encoding='GBK'?><a>\xc4\xe3\xba\xc3</a>"),
              ENCODING_EUC_JP, term_of(TERM_XML, "a=你好"), "1:[你好]\n");
    expect_in(bytes_of_string("<?xml version='1.0' encoding='KOI8-R'?><a>\xc4\xc1</a>"),
              ENCODING_WINDOWS_1252, term_of(TERM_XML, "a=да"), "1:[да]\n");
    expect(TERM_XML, "a", "<?xml version='1.0' encoding='US-ASCII'?><a><b>é</b></a>", "");
    expect(TERM_XML, "a", "<?xml version='1.0' encoding='no-such'?><a/>", "");
}

TEST(malformed_document_is_no_hit_and_is_counted)
{
    const char *texts[] = {"<a>x</a><a/>", "<r><a>x</a>", "<a>x</a>&", "no such tag", "<a/>"};
    struct term term = term_of(TERM_XML, "a");
    struct query *query;
    require(query_new(&term, 1, NULL, &query, NULL) == 0);
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct test_document document;
        test_document_init(&document, bytes_of_string(texts[i]), NULL, 0);
        assert_int_equal(query_matches(query, &document.document), i + 1 == COUNT_OF(texts));
        test_document_free(&document);
    }
    assert_int_equal(query_malformed_xml(query), 3);
    query_free(query);
}

TEST(external_entity_is_not_loaded)
{
    expect(TERM_XML, "a", "<!DOCTYPE a [<!ENTITY e SYSTEM 'other.txt'>]><a>x&e;</a>", "1:x\n");
    expect(TERM_XML, "a", "<!DOCTYPE a SYSTEM 'a.dtd'><a>x&nbsp;y</a>", "1:x\ufffdy\n");
}

TEST(entity_bomb_is_no_hit)
{
    struct sink text = {0};
    sink_printf(&text, "<!DOCTYPE a [<!ENTITY e0 '%01000d'>", 0);
    for (int i = 1; i < 40; i++)
        sink_printf(&text, "<!ENTITY e%d '&e%d;&e%d;'>", i, i - 1, i - 1);
    sink_printf(&text, "]><a>&e39;</a>");
    assert_int_equal(answer(TERM_XML, "a=x", (char *)text.data), 0);
    sink_free(&text);
}

TEST(nesting_has_a_limit)
{
    for (size_t depth = XML_DEPTH_MAX; depth <= XML_DEPTH_MAX + 1; depth++) {
        struct sink text = {0};
        put_repeated(&text, "<a>", depth);
        put_repeated(&text, "</a>", depth);
        assert_int_equal(
            query_answer_text(term_of(TERM_XML, "a"), sink_bytes(&text), ENCODING_UTF8, "", NULL),
            depth > XML_DEPTH_MAX ? -E2BIG : 1);
        sink_free(&text);
    }
}

TEST(value_longer_than_is_held_is_searched_throughout)
{
    struct sink text = {0};
    sink_printf(&text, "<a>");
    put_repeated(&text, "<a>.</a>", 70000);
    put_repeated(&text, "--------", (LINE_SHOWN_MAX - 70000) / 8 + 8);
    size_t seam = text.size - 64;
    put_repeated(&text, "--------", 100);
    sink_printf(&text, "</a>");
    for (size_t shift = 0; shift < 3; shift++) {
        char *place = (char *)text.data + seam - 3 + 300 * shift;
        memset(place, 'x', 6);
        struct test_document document;
        test_document_init(&document, sink_bytes(&text), NULL, 0);
        struct term terms[] = {term_of(TERM_XML | TERM_WORD, "a=xxxxxx"),
                               term_of(TERM_XML | TERM_WORD, "a=xxxxx")};
        assert_int_equal(query_answer(&terms[0], 1, &document.document, "", NULL), 1);
        assert_int_equal(query_answer(&terms[1], 1, &document.document, "", NULL), 0);
        test_document_free(&document);
        memset(place, '-', 6);
    }
    sink_free(&text);
}

static void mutate(struct sink *text, size_t first, uint64_t *seed)
{
    static const char *const pieces[] = {
        "<",
        ">",
        "/",
        "&",
        ";",
        "\"",
        "'",
        "=",
        " ",
        "]]>",
        "<!--",
        "-->",
        "--",
        "<?",
        "?>",
        "<b>",
        "</b>",
        "<c/>",
        " k='1'",
        "&amp;",
        "&#0;",
        "\x01",
        "\xc3",
        "é",
        "\x80",
        "1",
        "-",
        "\xc0\x80",
        "\xed\xa0\x80",
        "\xef\xbf\xbe",
        "\xe0\x80\x80",
        "\xf4\x90\x80\x80",
        "<![CDATA[",
        "<?xml ?>",
        "",
    };
    const char *piece = pieces[random_below(seed, COUNT_OF(pieces))];
    size_t at = first + random_below(seed, text->size - first), size = strlen(piece);
    size_t removed = random_below(seed, 2);
    require(sink_reserve(text, size));
    memmove(text->data + at + size, text->data + at + removed, text->size - at - removed);
    memcpy(text->data + at, piece, size);
    text->size += size - removed;
}

/* The wanted element comes first and stays whole, so the answer is whether all is well-formed. */
TEST(skimming_never_changes_what_expat_would_say)
{
    const char *body = "<b k='1' kk=\"2\">text é 京<c/>\n<d:e-f  k = 'x>y' ><b>&lt;]></b ></d:e-f>"
                       "<!-- c --><?p i?><![CDATA[<]]><longer_than_sixteen_bytes j='&#65;'>x"
                       "</longer_than_sixteen_bytes></b></r>\n";
    struct term term = term_of(TERM_XML, "a");
    struct query *query;
    require(query_new(&term, 1, NULL, &query, NULL) == 0);
    uint64_t seed = 5;
    size_t sound = 0;
    for (size_t round = 0; round < 30000; round++) {
        struct sink text = {0};
        sink_printf(&text, "<r><a/>");
        if (round % 16 == 0)
            sink_printf(&text, "%*s", BLOCK_TEXT_SIZE - (int)random_below(&seed, strlen(body)), "");
        size_t first = text.size;
        sink_printf(&text, "%s", body);
        for (size_t i = random_below(&seed, 2); i < 2; i++)
            mutate(&text, first, &seed);
        XML_Parser parser = XML_ParserCreate(NULL);
        int expected = XML_Parse(parser, (char *)text.data, (int)text.size, true) == XML_STATUS_OK;
        XML_ParserFree(parser);
        struct test_document document;
        test_document_init(&document, sink_bytes(&text), NULL, 0);
        if (query_matches(query, &document.document) != expected)
            fail_msg("%.*s", (int)(text.size - first), text.data + first);
        sound += (size_t)expected;
        test_document_free(&document);
        sink_free(&text);
    }
    assert_in_range(sound, 1000, 29000);
    query_free(query);
}

TEST(names_of_the_fifth_edition_are_read)
{
    const char *text = "<住所１ ｶﾅ='ｱ𠄌'><județ\u0301/><𠄌>ẛ\ud000\ud001、</𠄌></住所１>";
    expect(TERM_XML, "住所１@ｶﾅ=ｱ𠄌", text, "1:ẛ\ud000\ud001、\n");
    expect(TERM_XML, "𠄌=、", text, "1:ẛ\ud000\ud001[、]\n");
    expect(TERM_XML, "a", "<a><\u0301b/></a>", "");
    expect(TERM_XML, "a", "<a><b\u3000/></a>", "");
    expect(TERM_XML, "a", "<a><ｶ></ﾅ></a>", "");
}

TEST(declarations_in_and_after_parameter_entities_count)
{
    expect(TERM_XML, "t=x", "<!DOCTYPE t [<!ENTITY % p ''> %p; <!ENTITY e 'x'>]><t>&e;</t>",
           "1:[x]\n");
    expect(TERM_XML, "t=x", "<!DOCTYPE t [<!ENTITY % p \"<!ENTITY e 'x'>\"> %p;]><t>&e;</t>",
           "1:[x]\n");
    expect(TERM_XML, "t=x",
           "<!DOCTYPE t [<!ENTITY % p SYSTEM 'none'> %p; <!ENTITY e 'x'>]><t>&e;</t>", "1:[x]\n");
}

TEST(any_encoding_that_iconv_knows_is_read)
{
    static const char *const cases[][2] = {
        {"ISO-2022-JP", "東京"},
        {"utf8", "東京"},
        {"IBM037", "é"},
        {"IBM500", "é!"},
        {"BIG5-HKSCS", "𠄌"},
        {"UTF-7", "é"},
        {"GB18030", "𠄌"},
        {"ISO-2022-KR", "학교"},
        {"UTF-32BE", "東京"},
        {"CP1258", "đ"},
        {"ISO-8859-1", "Ã©Ã©Ã©Ã©Ã©Ã©"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct sink text = {0}, stored = {0}, pattern = {0};
        sink_printf(&stored, "<?xml version='1.0' encoding='%s'?>", cases[i][0]);
        /* These would hide the declaration too. */
        if (strcmp(cases[i][0], "UTF-7") != 0 && strcmp(cases[i][0], "ISO-2022-KR") != 0) {
            sink_put(&text, stored.data, stored.size);
            stored.size = 0;
        }
        sink_printf(&text, "<r><!--%*s--><t>%s</t></r>", BLOCK_TEXT_SIZE, "", cases[i][1]);
        require(text_convert(sink_bytes(&text), "UTF-8", cases[i][0], &stored));
        sink_printf(&pattern, "t=%s", cases[i][1]);
        struct test_document document;
        test_document_init(&document, sink_bytes(&stored), NULL, 0);
        document.document.evidence = text_evidence(sink_bytes(&stored));
        struct term term = {TERM_XML, sink_bytes(&pattern)};
        if (query_answer(&term, 1, &document.document, "", NULL) != 1)
            fail_msg("missed in %s", cases[i][0]);
        test_document_free(&document);
        sink_free(&text);
        sink_free(&stored);
        sink_free(&pattern);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(element_is_found_by_its_whole_name),
        cmocka_unit_test(value_is_all_the_text_within),
        cmocka_unit_test(markup_cannot_disguise_a_value),
        cmocka_unit_test(attribute_value_must_be_equal),
        cmocka_unit_test(modifiers_apply_to_the_value),
        cmocka_unit_test(declared_encodings_are_read),
        cmocka_unit_test(declared_encoding_wins_over_the_guess),
        cmocka_unit_test(malformed_document_is_no_hit_and_is_counted),
        cmocka_unit_test(external_entity_is_not_loaded),
        cmocka_unit_test(entity_bomb_is_no_hit),
        cmocka_unit_test(nesting_has_a_limit),
        cmocka_unit_test(value_longer_than_is_held_is_searched_throughout),
        cmocka_unit_test(skimming_never_changes_what_expat_would_say),
        cmocka_unit_test(names_of_the_fifth_edition_are_read),
        cmocka_unit_test(declarations_in_and_after_parameter_entities_count),
        cmocka_unit_test(any_encoding_that_iconv_knows_is_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
