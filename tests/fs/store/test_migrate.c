/* Interrupts the migration of frozen stores at every storage call. Every file must then read as it
 * did, to a reader and to the next writer, which finishes the job. Run from the project's root.
 * FAULT_ROUNDS=N in the environment tries N times as many power cuts, and fails every call,
 * not every seventh. */
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/store/disk/format1.h"
#include "tests/support/disk.h"
#include "tests/support/inventory.h"
#include "tests/support/planted.h"
#include "tests/support/unit.h"

/* Between them: a crash, both forms of stub, a conflict copy of a pack, links, and grammars. */
static const struct {
    const char *name;
    size_t entries;
} frozen[] = {{"unsettled", 8}, {"shapes", 28}, {"edited", 10}};

static struct inventory original;
static mode_t root_mode;

static mode_t mode_of_root(struct store *store)
{
    struct stat status;
    assert_ok(stat_by_path(store, "", &status));
    return status.st_mode;
}

/* Unpacks a frozen store, notes what it shows, and gives the moment from which the disk has it. */
static size_t thaw(size_t which, struct scratch *scratch)
{
    char archive[PATH_MAX];
    char *arguments[] = {(char[]){"tar"},
                         (char[]){"-xpzf"},
                         archive,
                         (char[]){"--no-same-owner"},
                         (char[]){"--warning=no-timestamp"},
                         (char[]){"-C"},
                         scratch->path,
                         NULL};
    pid_t child;
    int status;
    *scratch = scratch_new();
    snprintf(archive, sizeof archive, "tests/frozen/%s.tar.gz", frozen[which].name);
    require(posix_spawnp(&child, arguments[0], NULL, NULL, arguments, environ) == 0);
    require(waitpid(child, &status, 0) == child && status == 0);
    struct store *store = store_at(scratch, STORE_READ);
    require(store && store->format == 1);
    /* No member can have this mode, so its stub has to become a loose file. */
    assert_ok(fchmodat(store->root_fd, "small/4.txt", S_ISUID | 0755, 0));
    inventory_take(store, &original);
    assert_int_equal(original.count, frozen[which].entries);
    root_mode = mode_of_root(store);
    assert_ok(store_close(store));
    disk_attach(scratch, &(struct disk_faults){0});
    disk_detach();
    return disk_moment();
}

static void assert_as_it_was(struct store *store)
{
    struct inventory now;
    inventory_take(store, &now);
    if (!inventory_equals(&now, &original)) {
        inventory_print(&now);
        fail_msg("the store has changed");
    }
    assert_int_equal(mode_of_root(store), root_mode);
}

/* Compacting gives each loose file today's header, which is the migration's last, lazy step. */
static void migrate_on_disk(const struct scratch *scratch, const struct disk_faults *faults)
{
    disk_attach(scratch, faults);
    struct store *store = store_at(scratch, STORE_WRITE);
    assert_true(store || faults->count > 0);
    for (size_t i = 0; store && i < original.count; i++) {
        struct file *file;
        int error = original.entries[i].size == 0
                        ? -ENODATA
                        : open_by_path(store, original.entries[i].path, O_RDONLY, &file);
        if (!error) {
            error = file_compact(file, NULL);
            file_close(file);
        }
        assert_true(!error || error == -ENODATA || faults->count > 0);
    }
    if (store) {
        disk_pause(true);
        assert_as_it_was(store);
        disk_pause(false);
        store_close(store);
    }
    disk_detach();
}

static int refuse_format1(const char *path, const struct stat *status, int type, struct FTW *where)
{
    const char *name = path + where->base;
    if (type == FTW_F && (status->st_size == STUB_LENGTH || strcmp(name, PACK_NAME) == 0 ||
                          strcmp(name, "migrating") == 0))
        fail_msg("%s is left", path);
    return 0;
}

static void verify_cut(size_t moment, uint64_t seed, bool own)
{
    struct scratch image = scratch_new();
    disk_cut_power(moment, seed, &image);
    if (own)
        claim_state(&image);
    uint64_t backing = backing_checksum(&image);
    for (enum store_mode mode = STORE_READ; mode <= STORE_WRITE; mode++) {
        struct store *store = store_at(&image, mode);
        require(store);
        assert_as_it_was(store);
        if (mode == STORE_READ) {
            assert_int_equal(backing_checksum(&image), backing);
        } else {
            assert_int_equal(store->format, STORE_FORMAT);
            assert_ok(nftw(image.path, refuse_format1, 8, FTW_PHYS));
            assert_int_equal(count_damage(store), 0);
        }
        assert_ok(store_close(store));
    }
    scratch_remove(&image);
}

static void cut_at_every_call(bool kill)
{
    size_t cuts = 0;
    for (size_t which = 0; which < COUNT_OF(frozen); which++) {
        struct scratch scratch;
        size_t moment = thaw(which, &scratch);
        migrate_on_disk(&scratch, &(struct disk_faults){0});
        for (; moment <= disk_moment(); moment++) {
            for (uint64_t round = 0; round < (kill ? 2 : 2 * fault_rounds()); round++, cuts++)
                verify_cut(moment, kill ? 0 : 1 + moment + 1000 * round, round % 2);
        }
        scratch_remove(&scratch);
    }
    print_message("%zu cuts\n", cuts);
}

TEST(power_cut_at_every_call_of_the_migration_loses_nothing)
{
    cut_at_every_call(false);
}

TEST(kill_at_every_call_of_the_migration_loses_nothing)
{
    cut_at_every_call(true);
}

/* The stores are copied from the disk's record, which is quicker than running tar. */
static void fail_every_call(int error, size_t count)
{
    size_t runs = 0, stride = fault_rounds() > 1 ? 1 : 7;
    for (size_t which = 0; which < COUNT_OF(frozen); which++) {
        struct scratch thawed;
        size_t start = thaw(which, &thawed);
        struct disk_faults faults = {0, count, error};
        for (bool reached = true; reached; faults.first += stride, runs++) {
            struct scratch scratch = scratch_new();
            disk_attach(&thawed, &faults);
            disk_detach();
            disk_cut_power(start, 0, &scratch);
            migrate_on_disk(&scratch, &faults);
            reached = disk_calls() > faults.first;
            verify_cut(disk_moment(), faults.first % 2 ? 0 : 1 + faults.first, true);
            scratch_remove(&scratch);
        }
        scratch_remove(&thawed);
    }
    print_message("%zu runs\n", runs);
}

TEST(failure_of_any_one_call_of_the_migration_loses_nothing)
{
    fail_every_call(-EIO, 1);
}

TEST(disk_that_fills_up_at_any_call_of_the_migration_loses_nothing)
{
    fail_every_call(-ENOSPC, SIZE_MAX);
}

/* Each has a stamp of its own, and a version has room for only a few. */
TEST(renaming_along_many_migrated_members_leaves_no_conflict)
{
    static const char *const names[] = {"small/1.txt", "small/2.txt",  "small/3.txt", "small/noise",
                                        "small/zeros", "synced/2.txt", "synced/4.txt"};
    struct scratch scratch;
    struct inventory now;
    thaw(1, &scratch);
    struct store *store = store_at(&scratch, STORE_WRITE);
    require(store);
    for (size_t i = 1; i < COUNT_OF(names); i++) {
        assert_ok(rename_by_path(store, names[i - 1], names[i], 0));
        inventory_take(store, &now);
        assert_int_equal(now.count, original.count - i);
        assert_int_equal(inventory_find(&now, names[i])->sum,
                         inventory_find(&original, names[0])->sum);
    }
    assert_ok(store_close(store));
    scratch_remove(&scratch);
}

static int free_records(void **state)
{
    (void)state;
    disk_forget();
    return 0;
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(power_cut_at_every_call_of_the_migration_loses_nothing),
        cmocka_unit_test(kill_at_every_call_of_the_migration_loses_nothing),
        cmocka_unit_test(failure_of_any_one_call_of_the_migration_loses_nothing),
        cmocka_unit_test(disk_that_fills_up_at_any_call_of_the_migration_loses_nothing),
        cmocka_unit_test(renaming_along_many_migrated_members_leaves_no_conflict),
    };
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, free_records);
}
