#include <errno.h>
#include <unistd.h>

#include "tests/support/trained.h"
#include "tests/support/unit.h"

static struct codebook *train_dtd(const char *dtd, const char *sample)
{
    struct training training = {.method = METHOD_DTD, .dtd = bytes_of_string(dtd)};
    return book_trained(&training, bytes_of_string(sample));
}

static void assert_refused(const char *dtd, const char *reason)
{
    struct training training = {.method = METHOD_DTD, .dtd = bytes_of_string(dtd)};
    struct sink stored = {0}, why = {0};
    assert_int_equal(train_on_text(&training, bytes_of_string(""), &stored, &why), -EINVAL);
    require(why.data);
    if (!strstr((const char *)why.data, reason))
        fail_msg("%s", (const char *)why.data);
    sink_free(&why);
}

TEST(names_and_declared_values_are_indexed_without_a_sample)
{
    struct codebook *book = train_dtd("<?xml version='1.0' encoding='UTF-8'?>\n"
                                      "<!-- <!ELEMENT remark ANY> -->\n"
                                      "<!ELEMENT confYear (#PCDATA)>\n"
                                      "<!ELEMENT 著者 EMPTY>\n"
                                      "<!ATTLIST confYear era (common|showa) #IMPLIED\n"
                                      "                   version CDATA #FIXED '1.25'>\n"
                                      "<!ENTITY acm 'Association'>",
                                      "");
    const char *tokens[] = {"<confYear", "</confYear>", "<著者",  " era=\"", "common\"",
                            "showa\"",   " version=\"", "1.25\"", "&acm;"};
    for (size_t i = 0; i < COUNT_OF(tokens); i++)
        assert_true(book_rank(book, tokens[i]) >= 0);
    assert_int_equal(book->count, 256 + COUNT_OF(tokens));
    assert_int_equal(book_stream_size(book, bytes_of_string("Text, 1998.")), strlen("Text, 1998."));
    codebook_free(book);
}

TEST(parameter_entities_and_conditional_sections_are_followed)
{
    struct codebook *book = train_dtd("<!ENTITY % name 'volume'> <!ENTITY % draft 'IGNORE'>\n"
                                      "<!ENTITY % common 'lang CDATA #IMPLIED'>\n"
                                      "<!ELEMENT %name; ANY> <!ATTLIST %name; %common;>\n"
                                      "<![%draft;[ <!ELEMENT hidden ANY> ]]>",
                                      "");
    assert_true(book_rank(book, "</volume>") >= 0);
    assert_true(book_rank(book, " lang=\"") >= 0);
    assert_true(book_rank(book, "<hidden") < 0);
    codebook_free(book);
}

TEST(external_entity_is_not_loaded_and_hides_nothing_after_it)
{
    char path[] = "/tmp/densefs-dtd-XXXXXX";
    const char outer[] = "<!ELEMENT outer ANY>";
    int file = mkstemp(path);
    require(file >= 0);
    assert_int_equal(write(file, outer, strlen(outer)), strlen(outer));
    assert_ok(close(file));
    struct sink dtd = {0};
    sink_printf(&dtd, "<!ENTITY %% more SYSTEM '%s'> %%more; <!ATTLIST a later CDATA #IMPLIED>",
                path);
    struct codebook *book = train_dtd((const char *)dtd.data, "");
    assert_ok(unlink(path));
    assert_true(book_rank(book, "<outer") < 0);
    assert_true(book_rank(book, " later=\"") >= 0);
    codebook_free(book);
    sink_free(&dtd);
}

TEST(sample_ranks_the_names_and_drops_none)
{
    struct sink dtd = {0}, sample = {0};
    for (int i = 0; i < 1000; i++) {
        sink_printf(&dtd, "<!ELEMENT name%d ANY>\n", i);
        sink_printf(&sample, "<name777>text</name777>");
    }
    struct codebook *book = train_dtd((const char *)dtd.data, (const char *)sample.data);
    assert_int_equal(book->count, 256 + 2000);
    assert_int_equal(book_stream_size(book, bytes_of_string("</name777>")), 1);
    codebook_free(book);
    sink_free(&dtd);
    sink_free(&sample);
}

TEST(malformed_dtd_is_refused_with_its_line)
{
    assert_refused("<!ELEMENT a ANY>\n\n<!ELEMENT b (c,|d)>\n", "line 3");
    assert_refused("<!ELEMENT a ANY>\n<!ATTLIST a", "line 2");
    assert_refused("<document/>", "line 1");
    assert_refused("<!-- nothing -->", "declares no");
    assert_refused("", "declares no");
}

TEST(entities_that_multiply_are_refused)
{
    struct sink dtd = {0};
    sink_printf(&dtd, "<!ENTITY %% e0 'aaaaaaaaaaaaaaaa'>");
    for (int i = 0; i < 40; i++)
        sink_printf(&dtd, "<!ENTITY %% e%d '%%e%d;%%e%d;'>", i + 1, i, i);
    assert_refused((const char *)dtd.data, "amplification");
    sink_free(&dtd);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_and_declared_values_are_indexed_without_a_sample),
        cmocka_unit_test(parameter_entities_and_conditional_sections_are_followed),
        cmocka_unit_test(external_entity_is_not_loaded_and_hides_nothing_after_it),
        cmocka_unit_test(sample_ranks_the_names_and_drops_none),
        cmocka_unit_test(malformed_dtd_is_refused_with_its_line),
        cmocka_unit_test(entities_that_multiply_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
