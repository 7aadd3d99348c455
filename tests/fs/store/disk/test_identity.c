#include "fs/store/disk/identity.h"
#include "tests/support/unit.h"

enum { LAPTOP = 1, DESKTOP };

static struct version advanced(struct version version, uint32_t replica, uint64_t time)
{
    version_advance(&version, replica, time);
    return version;
}

TEST(edit_includes_its_past_and_not_an_edit_made_apart)
{
    struct version none = {0}, first = advanced(none, LAPTOP, 10);
    struct version there = advanced(first, DESKTOP, 20), here = advanced(first, LAPTOP, 30);
    assert_true(version_includes(&first, &none) && version_includes(&first, &first));
    assert_false(version_includes(&none, &first));
    assert_true(version_includes(&there, &first) && version_includes(&here, &first));
    assert_false(version_includes(&first, &there) || version_includes(&first, &here));
    assert_false(version_includes(&here, &there) || version_includes(&there, &here));
    struct version merged = there;
    version_merge(&merged, &here);
    merged = advanced(merged, DESKTOP, 40);
    assert_true(version_includes(&merged, &here) && version_includes(&merged, &there));
    assert_int_equal(version_length(&merged), 2);
}

TEST(version_advances_even_if_the_clock_goes_back)
{
    struct version first = advanced((struct version){0}, LAPTOP, 1000);
    for (uint32_t replica = LAPTOP; replica <= DESKTOP; replica++) {
        struct version next = advanced(first, replica, 5);
        assert_int_equal(next.stamps[0].replica, replica);
        assert_true(version_includes(&next, &first));
        assert_false(version_includes(&first, &next) || version_equals(&first, &next));
    }
}

/* Each replica edits its own latest version, at times after merging any other. Clocks are wrong. */
TEST(version_never_includes_one_that_it_does_not_descend_from)
{
    enum { EDITS = 64 };
    for (uint64_t round = 0; round < 300; round++) {
        uint64_t seed = round, ancestors[EDITS] = {1};
        struct version versions[EDITS] = {0};
        size_t latest[2 * VERSION_STAMPS] = {0}, replicas = 1 + round % COUNT_OF(latest);
        for (size_t i = 1; i < EDITS; i++) {
            size_t replica = random_below(&seed, replicas), own = latest[replica];
            size_t other = random_below(&seed, 2) ? own : random_below(&seed, i);
            versions[i] = versions[own];
            version_merge(&versions[i], &versions[other]);
            version_advance(&versions[i], (uint32_t)replica, 10 * i + random_below(&seed, 200));
            ancestors[i] = ancestors[own] | ancestors[other] | UINT64_C(1) << i;
            latest[replica] = i;
            for (size_t j = 0; j < i; j++) {
                bool descends = ancestors[i] >> j & 1;
                bool includes = version_includes(&versions[i], &versions[j]);
                assert_true(includes == descends || (descends && replicas > VERSION_STAMPS));
                assert_false(version_includes(&versions[j], &versions[i]));
            }
        }
    }
}

static bool reads_back(struct version version, size_t count)
{
    struct sink bytes = {0};
    version_write(&version, MIN(count, VERSION_STAMPS), &bytes);
    struct cursor cursor = {.rest = sink_bytes(&bytes)};
    struct version read = version_read(&cursor, count);
    for (size_t i = 0; i < VERSION_STAMPS && !cursor.failed; i++) {
        assert_int_equal(read.stamps[i].replica, version.stamps[i].replica);
        assert_int_equal(read.stamps[i].time, version.stamps[i].time);
    }
    sink_free(&bytes);
    return !cursor.failed;
}

TEST(stored_version_comes_back_unless_it_is_impossible)
{
    assert_true(reads_back((struct version){0}, 0));
    assert_true(reads_back((struct version){{{UINT32_MAX, INT64_MAX}, {1, 5}}}, 2));
    assert_true(reads_back((struct version){{{7, 9}}}, VERSION_STAMPS));
    assert_false(reads_back((struct version){{{1, 5}, {2, 6}}}, 2));
    assert_false(reads_back((struct version){{{1, UINT64_MAX}}}, 1));
    assert_false(reads_back((struct version){{{1, 5}}}, VERSION_STAMPS + 1));
}

TEST(copies_agree_on_a_derived_version_and_any_edit_includes_it)
{
    struct timespec mtime = {1700000000, 5};
    struct identity here = identity_derive(11, 100, mtime), there = identity_derive(22, 100, mtime);
    struct identity longer = identity_derive(11, 101, mtime);
    struct version edit = advanced(here.version, LAPTOP, 0);
    assert_true(version_equals(&here.version, &there.version));
    assert_int_not_equal(here.id, there.id);
    assert_false(version_includes(&longer.version, &here.version));
    assert_true(version_includes(&edit, &there.version));
    assert_false(version_includes(&edit, &longer.version));
}

TEST(ids_lie_above_inode_numbers_and_fit_a_double)
{
    static const uint64_t numbers[] = {0, 1, (UINT64_C(1) << 52) - 1, UINT64_MAX};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        assert_in_range(id_from(numbers[i]), UINT64_C(1) << 48, UINT64_C(1) << 53);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(edit_includes_its_past_and_not_an_edit_made_apart),
        cmocka_unit_test(version_advances_even_if_the_clock_goes_back),
        cmocka_unit_test(version_never_includes_one_that_it_does_not_descend_from),
        cmocka_unit_test(stored_version_comes_back_unless_it_is_impossible),
        cmocka_unit_test(copies_agree_on_a_derived_version_and_any_edit_includes_it),
        cmocka_unit_test(ids_lie_above_inode_numbers_and_fit_a_double),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
