#include <stdio.h>

#include "codec/base/list.h"
#include "fs/bulk/train/sampler.h"
#include "tests/support/unit.h"

#define SMALL_FILES 300000
#define SMALL_SIZE 1000
#define LIST_BYTES_MAX (4 << 20)

static bool is_small_file(void *context, const char *path)
{
    (void)context;
    return strcmp(path, "large") != 0;
}

static void assert_near(uint64_t value, uint64_t expected)
{
    assert_in_range(value, expected - expected / 20, expected + expected / 20);
}

TEST(a_few_texts_are_all_kept)
{
    struct sampler sampler = {0};
    assert_ok(sampler_add(&sampler, "a", 0, 1));
    assert_ok(sampler_add(&sampler, "b", BLOCK_TEXT_SIZE, 2 * BLOCK_TEXT_SIZE + 5));
    assert_int_equal(LIST_COUNT(sampler.list, struct sample_range), 4);
    assert_int_equal(sampler_population(&sampler, 0), 2 * BLOCK_TEXT_SIZE + 6);
    sampler_free(&sampler);
}

TEST(many_texts_are_thinned_in_proportion_to_their_bytes)
{
    const uint64_t small = (uint64_t)SMALL_FILES * SMALL_SIZE, large = 4 * small;
    struct sampler sampler = {0};
    for (unsigned i = 0; i < SMALL_FILES; i++) {
        char path[32];
        (void)snprintf(path, sizeof path, "small/%u", i);
        assert_ok(sampler_add(&sampler, path, 0, SMALL_SIZE));
    }
    assert_ok(sampler_add(&sampler, "large", 0, large));
    assert_true(sampler.list.size < LIST_BYTES_MAX);
    assert_near(sampler_population(&sampler, 0), small + large);
    sampler_drop(&sampler, is_small_file, NULL);
    assert_near(sampler_population(&sampler, 0), large);
    sampler_free(&sampler);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_few_texts_are_all_kept),
        cmocka_unit_test(many_texts_are_thinned_in_proportion_to_their_bytes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
