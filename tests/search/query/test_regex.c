#include <errno.h>
#include <pthread.h>
#include <time.h>

#include "search/query/regex_syntax.h"
#include "search/query/scratch.h"
#include "tests/search/query/expect.h"

static void expect_literals(const char *regex, const char *expected)
{
    struct regex_facts facts;
    regex_study(bytes_of_string(regex), true, &facts);
    struct sink joined = {0};
    for (size_t i = 0; i < facts.required.count; i++) {
        const struct short_string *string = &facts.required.strings[i];
        sink_printf(&joined, "%s%.*s", i > 0 ? "|" : "", string->size, string->data);
    }
    sink_printf(&joined, "%s", "");
    assert_string_equal(joined.data, expected);
    sink_free(&joined);
}

TEST(required_literals_are_the_rarest_on_offer)
{
    expect_literals("ink.*bottle", "bottle");
    expect_literals("^\\s*static\\b", "static");
    expect_literals("cat|dog\\d+", "cat|dog");
    expect_literals("colou?r", "colour|color");
    expect_literals("gr[ae]y", "gray|grey");
    expect_literals("(?:spin|mutex)_lock\\(", "spin_lock(|mutex_lock(");
    expect_literals("ab+cd", "bcd");
    expect_literals("\\Qa.b\\E*", "a.");
    expect_literals("\\x{4eac}都(?=に)", "京都");
    expect_literals("(?!long_literal)ab", "ab");
}

TEST(what_is_optional_or_not_understood_requires_nothing)
{
    const char *regexes[] = {"cat|\\d",    "(cat)?",       "(cat)*",     "(?x)c a t", "c{,3}",
                             "(cat){0,2}", "(*ACCEPT)cat", "[^cat]\\w+", "cat|",      "c(?#a)*"};
    for (size_t i = 0; i < COUNT_OF(regexes); i++)
        expect_literals(regexes[i], "");
}

TEST(regex_sees_one_line_at_a_time)
{
    expect(TERM_REGEX, "a\\s+b", "a\nb\na  b", "3:[a  b]\n");
    expect(TERM_REGEX, "a[^x]*b", "a\nb", "");
    expect(TERM_REGEX, "\\Ab\\z", "a\nb\nc", "2:[b]\n");
    expect(TERM_REGEX, "a(?!\\s)", "a b\na\nb", "2:[a]\n");
    expect(TERM_REGEX, "a\\s*+$", "a \n b", "1:[a ]\n");
    expect(TERM_REGEX, "^$", "a\n\nb\n", "2:\n");
    expect(TERM_REGEX, "^$", "a\n", "");
    expect(TERM_REGEX, "^pen$", "\ufeffpen\r\npen\rx\r\n", "1:[pen]\n");
}

TEST(regex_takes_the_other_modifiers)
{
    expect(TERM_REGEX | TERM_ICASE, "ink.*k$", "INK POT \u212a", "1:[INK POT K]\n");
    expect(TERM_REGEX, "(?i)ink", "INK", "1:[INK]\n");
    expect(TERM_REGEX | TERM_WORD, "pen|pens", "opens pens", "1:opens [pens]\n");
    expect(TERM_REGEX | TERM_WORD, "(*NO_JIT)\\Qa.", "ba. a.", "1:ba. [a.]\n");
    expect(TERM_REGEX, "\\w+", "é京", "1:[é京]\n");
}

TEST(runaway_regex_stops_at_the_match_limit)
{
    assert_int_equal(answer(TERM_REGEX, "^(a|aa)+$",
                            "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"
                            "aaaaaaaaaaaaaaaaaaab"),
                     -E2BIG);
    expect(TERM_REGEX, "^(a|aa)+$|b", "aaaaaaaaaaaaaaaaaaaaaaaab",
           "1:aaaaaaaaaaaaaaaaaaaaaaaa[b]\n");
}

static void *cancel_soon(void *flag)
{
    nanosleep(&(struct timespec){.tv_nsec = 20000000}, NULL);
    atomic_store((atomic_bool *)flag, true);
    return NULL;
}

TEST(slow_regex_within_its_limit_can_be_cancelled)
{
    struct sink text = {0};
    put_repeated(&text, "ab", 250000);
    struct test_document document;
    test_document_init(&document, sink_bytes(&text), NULL, 0);
    atomic_bool cancel = false;
    struct query *query;
    struct term quadratic = term_of(TERM_REGEX, "(a)[ab]*\\1\\d");
    require(query_new(&quadratic, 1, &cancel, &query, NULL) == 0);
    pthread_t thread;
    require(pthread_create(&thread, NULL, cancel_soon, &cancel) == 0);
    assert_int_equal(query_matches(query, &document.document), -ECANCELED);
    pthread_join(thread, NULL);
    query_free(query);
    test_document_free(&document);
    sink_free(&text);
}

/* PCRE2 alone, on each line. */
static void list_by_oracle(const pcre2_code *code, struct bytes text, struct sink *out)
{
    pcre2_match_data *match = pcre2_match_data_create(1, NULL);
    out->size = 0;
    sink_printf(out, "%s", "");
    for (size_t start = 0, number = 1; start < text.size; number++) {
        const uint8_t *line = text.data + start, *end = memchr(line, '\n', text.size - start);
        size_t size = end ? (size_t)(end - line) : text.size - start;
        if (pcre2_match(code, line, size, 0, 0, match, NULL) >= 0)
            sink_printf(out, "%zu:%.*s\n", number, (int)size, line);
        start += size + 1;
    }
    pcre2_match_data_free(match);
}

static void put_random(struct sink *out, const char *const *pieces, size_t count, size_t times,
                       uint64_t *seed)
{
    out->size = 0;
    for (size_t i = 0; i < times; i++)
        sink_printf(out, "%s", pieces[random_below(seed, count)]);
}

TEST(random_regexes_agree_with_pcre2_line_by_line)
{
    static const char *const syntax[] = {
        "a",   "b",     "AB",   "ba",   "é",      "s",   "京",          " ",   ".",
        "*",   "+",     "?",    "|",    "(",      ")",   ")",           "(?:", "(?i)",
        "(?!", "(?<=",  "[ab]", "[^a]", "[]a]",   "{2}", "{0,1}",       "{",   "\\s",
        "\\w", "\\b",   "\\W",  "^",    "$",      "\\Q", "\\E",         "\\1", "\\x61",
        "\\.", "[a-c]", "(?>",  "\\z",  "[\\sb]", "\\K", "[[:upper:]]",
    };
    static const char *const letters[] = {"a", "a",  "b", "b",  "A", "B", "é", "É",
                                          "S", "京", " ", "\n", ".", "{", "]", "\u017f"};
    uint64_t seed = 1;
    struct sink regex = {0}, text = {0}, expected = {0}, lines = {0};
    for (size_t round = 0; round < 12000; round++) {
        put_random(&regex, syntax, COUNT_OF(syntax), 1 + random_below(&seed, 7), &seed);
        put_random(&text, letters, COUNT_OF(letters), 1 + random_below(&seed, 40), &seed);
        int error;
        PCRE2_SIZE offset;
        pcre2_code *code =
            pcre2_compile(regex.data, regex.size, PCRE2_UTF | PCRE2_UCP, &error, &offset, NULL);
        if (!code)
            continue;
        list_by_oracle(code, sink_bytes(&text), &expected);
        pcre2_code_free(code);
        struct test_document document;
        test_document_init(&document, sink_bytes(&text), NULL, 0);
        struct term term = {TERM_REGEX, sink_bytes(&regex)};
        if (query_answer(&term, 1, &document.document, "", &lines) != (expected.size > 0) ||
            !bytes_equal(sink_bytes(&lines), sink_bytes(&expected)))
            fail_msg("/%s/ on '%s' gave '%s'", regex.data, text.data, lines.data);
        test_document_free(&document);
    }
    sink_free(&regex);
    sink_free(&text);
    sink_free(&expected);
    sink_free(&lines);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(required_literals_are_the_rarest_on_offer),
        cmocka_unit_test(what_is_optional_or_not_understood_requires_nothing),
        cmocka_unit_test(regex_sees_one_line_at_a_time),
        cmocka_unit_test(regex_takes_the_other_modifiers),
        cmocka_unit_test(runaway_regex_stops_at_the_match_limit),
        cmocka_unit_test(slow_regex_within_its_limit_can_be_cancelled),
        cmocka_unit_test(random_regexes_agree_with_pcre2_line_by_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
