#include <errno.h>

#include "search/path.h"
#include "tests/support/unit.h"

static int kind_of(const char *text)
{
    struct search_path path;
    int status = search_path_parse(bytes_of_string(text), &path);
    int kind = (int)path.kind;
    search_path_free(&path);
    return status < 0 ? status : kind;
}

TEST(each_path_denotes_one_kind_of_thing)
{
    static const struct {
        const char *path;
        int kind;
    } cases[] = {
        {"", PATH_AWAITING},         {"+icase/+word", PATH_AWAITING},
        {"pen/+not", PATH_AWAITING}, {"pen", PATH_QUERY},
        {"+", PATH_QUERY},           {"+Word", PATH_QUERY},
        {"c++", PATH_QUERY},         {"+help", PATH_HELP},
        {"pen/+lines", PATH_LINES},  {"pen/a%2Fb.txt", PATH_RESULT},
        {"+nonsense", -ENOENT},      {"+and", -ENOENT},
        {"+lines", -ENOENT},         {"pen/+icase", -ENOENT},
        {"pen/+lines/x", -ENOENT},   {"pen/a/b", -ENOENT},
        {"pen/.git", -ENOENT},       {"+icase/+help", -ENOENT},
        {"+icase/+icase", -EINVAL},  {"+xml/+bytes", -EINVAL},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        if (kind_of(cases[i].path) != cases[i].kind)
            fail_msg("%s", cases[i].path);
    }
}

TEST(modifiers_apply_to_the_next_pattern_which_is_unescaped)
{
    struct search_path path;
    require(
        search_path_parse(bytes_of_string("+icase/+word/%2Bword/+not/+regex/a%2f%00%zz%4/+and/x"),
                          &path) == 0);
    assert_int_equal(path.term_count, 3);
    assert_int_equal(path.terms[0].flags, TERM_ICASE | TERM_WORD);
    assert_true(bytes_equal(path.terms[0].pattern, bytes_of_string("+word")));
    assert_int_equal(path.terms[1].flags, TERM_NOT | TERM_REGEX);
    assert_true(bytes_equal(path.terms[1].pattern, bytes_of("a/\0%zz%4", 8)));
    assert_int_equal(path.terms[2].flags, 0);
    search_path_free(&path);
}

TEST(a_created_name_spells_a_path_below_the_searched_directory)
{
    static const char *const refused[] = {"..%2Fa",   "a%2F..", "%2Fa",  "a%2F",
                                          "a%2F%2Fb", "%2E",    "a%00b", "+word"};
    char path[RESULT_NAME_MAX + 1];
    assert_int_equal(created_path(bytes_of_string(".a%2f100%"), path), 7);
    assert_string_equal(path, ".a/100%");
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_int_equal(created_path(bytes_of_string(refused[i]), path), -EINVAL);
}

TEST(an_editors_affixes_leave_a_name_between_them)
{
    assert_int_equal(editor_prefix(bytes_of_string(".~lock.a.odt#")), 7);
    assert_int_equal(editor_suffix(bytes_of_string(".~lock.a.odt#")), 1);
    assert_int_equal(editor_suffix(bytes_of_string(".a.swp")), 4);
    assert_int_equal(editor_suffix(bytes_of_string("~")), 0);
    assert_int_equal(editor_prefix(bytes_of_string("a.txt")), 0);
}

TEST(terms_have_a_limit)
{
    struct sink text = {0};
    sink_printf(&text, "x");
    for (size_t i = 1; i < QUERY_TERMS_MAX; i++)
        sink_printf(&text, "/+and/x");
    assert_int_equal(kind_of((char *)text.data), PATH_QUERY);
    sink_printf(&text, "/+and");
    assert_int_equal(kind_of((char *)text.data), -EINVAL);
    sink_free(&text);
}

TEST(listing_holds_what_can_still_be_entered)
{
    const char *paths[] = {"", "+xml", "x/+and/+word", "+loose", "+regex"};
    const size_t counts[] = {8, 5, 6, 4, 4};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct search_path path;
        require(search_path_parse(bytes_of_string(paths[i]), &path) == 0);
        struct path_entry entries[PATH_LISTING_MAX];
        require(search_path_listing(&path, entries) == counts[i]);
        for (size_t j = 0; j < counts[i]; j++) {
            struct sink below = {0};
            sink_printf(&below, "%s/%s", paths[i], entries[j].name);
            assert_int_equal(kind_of((char *)below.data), entries[j].kind);
            assert_non_null(strstr((const char *)search_help().data, entries[j].name));
            sink_free(&below);
        }
        search_path_free(&path);
    }
}

TEST(result_name_carries_the_path)
{
    const char *pairs[][2] = {
        {"essays/pens.txt", "essays%2Fpens.txt"},
        {".git/.x", "%2Egit%2F.x"},
        {"+lines", "%2Blines"},
        {"100%+\n\xff", "100%25+\n\xff"},
    };
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        char name[RESULT_NAME_MAX + 1], path[RESULT_NAME_MAX + 1];
        assert_int_equal(result_name(bytes_of_string(pairs[i][0]), name), strlen(pairs[i][1]));
        assert_string_equal(name, pairs[i][1]);
        assert_int_equal(result_path(bytes_of_string(name), path), strlen(pairs[i][0]));
        assert_string_equal(path, pairs[i][0]);
        assert_false(result_name_is_cut(bytes_of_string(name)));
    }
}

TEST(no_name_leads_out_of_the_tree_or_spells_a_path_twice)
{
    const char *names[] = {"%2E.%2Fx", "a%2F..%2Fb", "%2Fa", "a%2F", "a%2F%2Fb", "a%2F.",
                           "a%2fb",    "%61",        "a%",   "a%00", "+x",       ""};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        char path[RESULT_NAME_MAX + 1];
        assert_int_equal(result_path(bytes_of_string(names[i]), path), -ENOENT);
    }
}

TEST(long_name_is_cut_between_characters_and_stays_unique)
{
    for (int shift = 0; shift < 3; shift++) {
        struct sink text = {0};
        sink_printf(&text, "d%.*s", shift, "xx");
        for (size_t i = 0; i < 40; i++)
            sink_printf(&text, "/万年筆");
        sink_printf(&text, ".txt");
        char name[RESULT_NAME_MAX + 1], other[RESULT_NAME_MAX + 1], kept[RESULT_NAME_MAX + 1];
        size_t size = result_name(sink_bytes(&text), name);
        assert_in_range(size, RESULT_NAME_MAX - 2, RESULT_NAME_MAX);
        assert_string_equal(name + size - 4, ".txt");
        assert_true(result_name_is_cut(bytes_of(name, size)));
        int kept_size = result_path(bytes_of(name, size), kept);
        require(kept_size > 0);
        assert_memory_equal(kept, text.data, kept_size);
        assert_int_not_equal(text.data[kept_size] & 0xc0, 0x80);
        text.data[text.size - 5] ^= 1;
        result_name(sink_bytes(&text), other);
        assert_string_not_equal(name, other);
        sink_free(&text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_path_denotes_one_kind_of_thing),
        cmocka_unit_test(modifiers_apply_to_the_next_pattern_which_is_unescaped),
        cmocka_unit_test(a_created_name_spells_a_path_below_the_searched_directory),
        cmocka_unit_test(an_editors_affixes_leave_a_name_between_them),
        cmocka_unit_test(terms_have_a_limit),
        cmocka_unit_test(listing_holds_what_can_still_be_entered),
        cmocka_unit_test(result_name_carries_the_path),
        cmocka_unit_test(no_name_leads_out_of_the_tree_or_spells_a_path_twice),
        cmocka_unit_test(long_name_is_cut_between_characters_and_stays_unique),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
