#include <errno.h>

#include "codec/base/parallel.h"
#include "codec/morphemes.h"
#include "tests/support/unit.h"

#define LONG_LINE_SIZE 100000

static void need_mecab(void)
{
    if (morphemes_available(NULL) < 0)
        skip();
}

/* `marked` is the text with a bar wherever a morpheme ends inside it. */
static bool splits_as(const char *marked)
{
    uint8_t text[128];
    bool expected[sizeof text] = {true}, starts[sizeof text];
    size_t size = 0;
    for (; *marked; marked++)
        if (*marked == '|')
            expected[size] = true;
        else
            text[size++] = *marked;
    expected[size] = true;
    return morphemes_split(bytes_of(text, size), starts) == 0 &&
           memcmp(starts, expected, size + 1) == 0;
}

TEST(splitting_works_or_the_reason_is_given)
{
    struct sink why = {0};
    bool starts[2];
    int error = morphemes_available(&why);
    assert_int_equal(morphemes_split(bytes_of_string("a"), starts), error);
    assert_int_equal(error, why.size ? -ENOTSUP : 0);
    sink_free(&why);
}

TEST(sentence_splits_into_morphemes)
{
    need_mecab();
    assert_true(splits_as("私|は|先生|と|呼ん|で|い|た|。|猫|が|いる"));
    assert_true(splits_as(""));
}

TEST(spaces_controls_and_bad_bytes_stand_apart)
{
    need_mecab();
    assert_true(splits_as(" |猫| |と|\n|\xff|\xe7|犬|\t|pen| "));
}

TEST(endless_line_is_split_on_character_boundaries)
{
    need_mecab();
    struct sink text = {0};
    while (text.size < LONG_LINE_SIZE)
        sink_printf(&text, "先生と");
    bool *starts = malloc(text.size + 1);
    require(starts);
    assert_ok(morphemes_split(sink_bytes(&text), starts));
    size_t count = 0;
    for (size_t at = 0; at <= text.size; at++) {
        assert_true(!starts[at] || at % strlen("と") == 0);
        count += starts[at];
    }
    assert_true(count >= 2 * text.size / strlen("先生と"));
    free(starts);
    sink_free(&text);
}

static int split_once(void *context, size_t index, unsigned worker)
{
    (void)context;
    (void)worker;
    return !splits_as(index % 2 ? "猫|が|いる" : "私|は|先生|と|呼ん|だ");
}

TEST(threads_split_at_once)
{
    need_mecab();
    assert_ok(parallel_for(2000, split_once, NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(splitting_works_or_the_reason_is_given),
        cmocka_unit_test(sentence_splits_into_morphemes),
        cmocka_unit_test(spaces_controls_and_bad_bytes_stand_apart),
        cmocka_unit_test(endless_line_is_split_on_character_boundaries),
        cmocka_unit_test(threads_split_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
