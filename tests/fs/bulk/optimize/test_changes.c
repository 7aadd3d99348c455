#include "fs/bulk/optimize/changes.h"
#include "tests/support/unit.h"

#define ROOT ""
#define LEFT "left"
#define RIGHT "right"
#define LEAF "left/leaf"

static struct changes *known_tree(void)
{
    struct changes *changes;
    require(changes_new(&changes) == 0);
    changes_begin(changes, true);
    assert_int_equal(changes_interest(changes, ROOT), INTEREST_HERE);
    assert_int_equal(changes_interest(changes, LEFT), INTEREST_HERE);
    assert_int_equal(changes_interest(changes, RIGHT), INTEREST_HERE);
    assert_int_equal(changes_interest(changes, LEAF), INTEREST_HERE);
    changes_end(changes, true);
    return changes;
}

static void assert_only_leaf_is_due(struct changes *changes)
{
    changes_begin(changes, false);
    assert_int_equal(changes_interest(changes, ROOT), INTEREST_BELOW);
    assert_int_equal(changes_interest(changes, LEFT), INTEREST_BELOW);
    assert_int_equal(changes_interest(changes, RIGHT), INTEREST_NONE);
    assert_int_equal(changes_interest(changes, LEAF), INTEREST_HERE);
}

TEST(a_change_is_due_until_a_pass_completes)
{
    struct changes *changes = known_tree();
    changes_note(changes, LEAF);
    assert_only_leaf_is_due(changes);
    changes_end(changes, false);
    assert_only_leaf_is_due(changes);
    changes_end(changes, true);
    changes_begin(changes, false);
    assert_int_equal(changes_interest(changes, ROOT), INTEREST_NONE);
    changes_free(changes);
}

TEST(a_change_during_a_pass_is_left_for_the_next)
{
    struct changes *changes = known_tree();
    changes_begin(changes, false);
    changes_note(changes, LEAF);
    changes_end(changes, true);
    assert_only_leaf_is_due(changes);
    changes_free(changes);
}

TEST(changed_directories_are_found_where_they_have_moved)
{
    struct changes *changes = known_tree();
    changes_note(changes, LEAF);
    changes_note(changes, ROOT);
    changes_note(changes, RIGHT);
    changes_begin(changes, false);
    assert_int_equal(changes_interest(changes, ROOT), INTEREST_HERE);
    assert_int_equal(changes_interest(changes, RIGHT), INTEREST_HERE);
    assert_int_equal(changes_interest(changes, RIGHT "/" LEFT), INTEREST_HERE);
    assert_int_equal(changes_interest(changes, RIGHT "/" LEAF), INTEREST_HERE);
    changes_free(changes);
}

TEST(a_whole_pass_tells_the_edited_directories_from_the_rest)
{
    struct changes *changes = known_tree();
    changes_note(changes, LEAF);
    changes_begin(changes, true);
    assert_int_equal(changes_interest(changes, RIGHT), INTEREST_HERE);
    assert_true(changes_were_noted(changes, LEAF));
    assert_false(changes_were_noted(changes, LEFT) || changes_were_noted(changes, RIGHT));
    changes_end(changes, true);
    assert_false(changes_were_noted(changes, LEAF));
    changes_free(changes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_is_due_until_a_pass_completes),
        cmocka_unit_test(a_change_during_a_pass_is_left_for_the_next),
        cmocka_unit_test(changed_directories_are_found_where_they_have_moved),
        cmocka_unit_test(a_whole_pass_tells_the_edited_directories_from_the_rest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
