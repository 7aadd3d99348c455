#include "fs/store/disk/pack_names.h"
#include "tests/support/unit.h"

#define ID "-00000000000000ab"
#define STAMP "-0000000c-000000000000000d"

static void assert_spelled(struct inner_name inner, const char *text)
{
    struct inner_name parsed;
    struct name user;
    struct name written = inner_name_write(&inner);
    assert_string_equal(written.text, text);
    assert_true(inner_name_parse(text, &parsed));
    assert_true(parsed.kind == inner.kind && parsed.pack == inner.pack && parsed.key == inner.key);
    written = inner_name_write(&parsed);
    assert_string_equal(written.text, text);
    assert_false(name_from_stored(text, &user));
}

TEST(each_kind_has_its_spelling)
{
    struct version one = {{{12, 13}}}, full = {{{12, 13}, {12, 13}, {12, 13}, {12, 13}}};
    assert_spelled((struct inner_name){INNER_PACK, .pack = 0xab}, ".densefs-pack" ID);
    assert_spelled((struct inner_name){INNER_MARKER, .pack = 0xab}, ".densefs-has" ID);
    assert_spelled((struct inner_name){INNER_MARKER, 0xab, .version = one},
                   ".densefs-has" ID STAMP);
    assert_spelled((struct inner_name){INNER_TOMBSTONE, 0xab, UINT64_MAX, full},
                   ".densefs-removed" ID "-ffffffffffffffff" STAMP STAMP STAMP STAMP);
}

TEST(near_misses_and_copies_on_their_way_are_no_inner_names)
{
    static const char *const names[] = {
        "",
        ".densefs-pack",
        ".densefs-pack-ab",
        ".densefs-pack-00000000000000AB",
        ".densefs-pack" ID "0",
        ".densefs-pack" ID STAMP,
        ".densefs-pack" ID ".Xy12Zq",
        ".densefs-pack" ID ".sync-conflict-20270101-120000-ABCDEFG",
        ".syncthing..densefs-pack" ID ".tmp",
        ".densefs+-pack" ID,
        ".densefs-has" ID "-0000000c",
        ".densefs-has" ID "-0000000c-0000000000000000",
        ".densefs-has" ID "-0000000c-8000000000000000",
        ".densefs-has" ID STAMP "-0000000e-000000000000000e",
        ".densefs-has" ID STAMP STAMP STAMP STAMP STAMP,
        ".densefs-removed" ID,
    };
    struct inner_name parsed;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (inner_name_parse(names[i], &parsed))
            fail_msg("%s", names[i]);
    }
}

TEST(user_may_have_a_name_like_an_inner_one)
{
    struct name stored, back;
    struct inner_name parsed;
    assert_ok(name_to_stored(".densefs-pack" ID, &stored));
    assert_false(inner_name_parse(stored.text, &parsed));
    assert_true(name_from_stored(stored.text, &back));
    assert_string_equal(back.text, ".densefs-pack" ID);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_kind_has_its_spelling),
        cmocka_unit_test(near_misses_and_copies_on_their_way_are_no_inner_names),
        cmocka_unit_test(user_may_have_a_name_like_an_inner_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
