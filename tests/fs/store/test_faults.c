/* Runs a workload of every kind of operation on a disk that records and fails. Whatever the disk
 * does, the tree must afterwards be one that it once was, and each file hold a state that it once
 * had, both no older than was promised. FAULT_ROUNDS=N in the environment runs N seeds of each
 * test, and an argument picks tests by a pattern. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/store/disk/permissions.h"
#include "tests/support/planted.h"
#include "tests/support/unit.h"
#include "tests/support/workload.h"

#define RANDOM_STEPS 45

static void assert_allowed(struct store *store, size_t moment, uint64_t seed, struct inventory *out)
{
    inventory_take(store, out);
    if (!timeline_allows(out, moment, seed == 0)) {
        inventory_print(out);
        fail_msg("no such tree after %zu changes, cut %d", moment, (int)seed);
    }
    workload_check_search(store, out);
}

/* What a crash has left half done must not show later either: no file changes when the packs are
 * replaced, and none comes back when it is removed. */
static void go_on_writing(struct store *store, const struct inventory *found, bool repacks)
{
    struct inventory again;
    if (repacks) {
        assert_ok(repack_by_path(store, ""));
        int error = repack_by_path(store, "d");
        assert_true(error == 0 || error == -ENOENT);
        inventory_take(store, &again);
        assert_true(inventory_equals(found, &again));
    }
    for (size_t i = found->count; i-- > 0;)
        assert_ok(remove_by_path(store, found->entries[i].path, S_ISDIR(found->entries[i].mode)));
    inventory_take(store, &again);
    assert_int_equal(again.count, 0);
}

/* A reader must see the right thing before recovery, and all must be sound after it. The crash of
 * another replica is only doubted: its files stay as they are. */
static void verify_cut(size_t moment, uint64_t seed, bool own)
{
    struct scratch scratch = scratch_new();
    struct inventory found;
    disk_cut_power(moment, seed, &scratch);
    if (own)
        claim_state(&scratch);
    uint64_t backing = backing_checksum(&scratch);
    for (enum store_mode mode = STORE_READ; mode <= STORE_WRITE; mode++) {
        struct store *store = store_at(&scratch, mode);
        require(store);
        assert_allowed(store, moment, seed, &found);
        if (mode == STORE_READ || !own)
            assert_int_equal(backing_checksum(&scratch), backing);
        if (mode == STORE_WRITE && count_damage(store) != 0)
            fail_msg("damage after %zu changes, cut %d", moment, (int)seed);
        if (mode == STORE_WRITE)
            go_on_writing(store, &found, (moment + seed / 2) % 2);
        assert_ok(store_close(store));
    }
    scratch_remove(&scratch);
}

static void cut_at_every_call(bool kill, bool own)
{
    size_t cuts = 0;
    for (uint64_t round = 0; round < fault_rounds(); round++) {
        struct scratch scratch = scratch_new();
        size_t moment = workload_run(4 * round + 2 * kill + own, RANDOM_STEPS,
                                     &(struct disk_faults){0}, &scratch);
        for (; moment <= disk_moment(); moment++, cuts++)
            verify_cut(moment, kill ? 0 : 1 + moment + round, own);
        scratch_remove(&scratch);
    }
    print_message("%zu cuts\n", cuts);
}

TEST(power_cut_at_every_call_keeps_what_was_synced)
{
    cut_at_every_call(false, true);
}

TEST(power_cut_at_every_call_keeps_what_was_synced_in_a_copy_of_the_store)
{
    cut_at_every_call(false, false);
}

TEST(kill_at_every_call_keeps_what_was_closed)
{
    cut_at_every_call(true, true);
}

/* The quick run tries a spread of calls; further rounds fill in the rest. */
static void fail_calls(int error, size_t count)
{
    enum { STRIDE = 16 };
    size_t runs = 0;
    for (uint64_t round = 0; round < fault_rounds(); round++) {
        struct disk_faults faults = {round % STRIDE, count, error};
        for (bool reached = true; reached; faults.first += STRIDE, runs++) {
            struct scratch scratch = scratch_new();
            workload_run(7 + round / STRIDE, RANDOM_STEPS / 3, &faults, &scratch);
            reached = disk_calls() > faults.first;
            verify_cut(disk_moment(), 0, runs % 2);
            verify_cut(disk_moment(), 1 + faults.first, true);
            scratch_remove(&scratch);
        }
    }
    print_message("%zu runs\n", runs);
}

TEST(one_failed_call_loses_nothing)
{
    fail_calls(-EIO, 1);
}

TEST(disk_that_fills_up_loses_nothing)
{
    fail_calls(-ENOSPC, 150);
}

TEST(failed_change_of_attributes_is_reported_and_changes_nothing)
{
    static const struct timespec times[2] = {{.tv_sec = 1}, {.tv_sec = 2}};
    static const char *const names[] = {"", "directory", "closed", "open", "member"};
    struct scratch scratch = scratch_new();
    struct store *store = store_at(&scratch, STORE_ADOPT);
    struct file *file;
    require(store);
    assert_ok(make_directory(store, "directory"));
    assert_ok(write_by_path(store, "member", bytes_of_string("text")));
    assert_ok(gather_by_path(store, ""));
    assert_ok(write_by_path(store, "closed", bytes_of_string("text")));
    assert_ok(open_by_path(store, "open", O_RDWR | O_CREAT, &file));
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct node *node;
        struct stat before, after;
        assert_ok(node_resolve(store, names[i], &node));
        assert_ok(node_stat(store, node, &before));
        disk_attach(&scratch, &(struct disk_faults){.count = SIZE_MAX, .error = -EIO});
        assert_int_equal(node_chmod(store, node, 0500), -EIO);
        assert_int_equal(node_chown(store, node, geteuid(), getegid()), -EIO);
        assert_int_equal(node_set_times(store, node, times), -EIO);
        assert_int_equal(node_set_xattr(store, node, "user.a", bytes_of_string("b"), 0), -EIO);
        assert_int_equal(node_remove_xattr(store, node, "user.a"), -EIO);
        disk_detach();
        assert_ok(node_stat(store, node, &after));
        assert_int_equal(after.st_mode, before.st_mode);
        assert_int_equal(after.st_mtime, before.st_mtime);
        node_release(store, node, 1);
    }
    assert_ok(file_close(file));
    assert_ok(store_close(store));
    scratch_remove(&scratch);
}

TEST(store_made_on_a_failing_disk_is_never_left_open_to_others)
{
    struct disk_faults faults = {.count = 1, .error = -EIO};
    for (bool reached = true; reached; faults.first++) {
        struct scratch scratch = scratch_new();
        assert_ok(chmod(scratch.path, 0755));
        disk_attach(&scratch, &faults);
        struct store *store = store_at(&scratch, STORE_ADOPT);
        disk_detach();
        reached = disk_calls() > faults.first;
        if (store) {
            assert_false(store_is_exposed(store));
            assert_ok(store_close(store));
        }
        scratch_remove(&scratch);
    }
}

static int free_records(void **state)
{
    (void)state;
    disk_forget();
    workload_forget();
    return 0;
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(power_cut_at_every_call_keeps_what_was_synced),
        cmocka_unit_test(power_cut_at_every_call_keeps_what_was_synced_in_a_copy_of_the_store),
        cmocka_unit_test(kill_at_every_call_keeps_what_was_closed),
        cmocka_unit_test(one_failed_call_loses_nothing),
        cmocka_unit_test(disk_that_fills_up_loses_nothing),
        cmocka_unit_test(failed_change_of_attributes_is_reported_and_changes_nothing),
        cmocka_unit_test(store_made_on_a_failing_disk_is_never_left_open_to_others),
    };
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, free_records);
}
