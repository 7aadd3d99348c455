#include <stdio.h>

#include "fs/store/bulk/list.h"
#include "fs/store/bulk/pieces.h"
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
    struct pieces pieces = {0};
    assert_ok(pieces_add(&pieces, "a", 0, 1));
    assert_ok(pieces_add(&pieces, "b", BLOCK_TEXT_SIZE, 2 * BLOCK_TEXT_SIZE + 5));
    assert_int_equal(LIST_COUNT(pieces.list, struct piece), 4);
    assert_int_equal(pieces_population(&pieces, 0), 2 * BLOCK_TEXT_SIZE + 6);
    pieces_free(&pieces);
}

TEST(many_texts_are_thinned_in_proportion_to_their_bytes)
{
    const uint64_t small = (uint64_t)SMALL_FILES * SMALL_SIZE, large = 4 * small;
    struct pieces pieces = {0};
    for (unsigned i = 0; i < SMALL_FILES; i++) {
        char path[32];
        (void)snprintf(path, sizeof path, "small/%u", i);
        assert_ok(pieces_add(&pieces, path, 0, SMALL_SIZE));
    }
    assert_ok(pieces_add(&pieces, "large", 0, large));
    assert_true(pieces.list.size < LIST_BYTES_MAX);
    assert_near(pieces_population(&pieces, 0), small + large);
    pieces_drop(&pieces, is_small_file, NULL);
    assert_near(pieces_population(&pieces, 0), large);
    pieces_free(&pieces);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_few_texts_are_all_kept),
        cmocka_unit_test(many_texts_are_thinned_in_proportion_to_their_bytes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
