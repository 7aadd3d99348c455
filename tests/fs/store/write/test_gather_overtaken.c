/* Changes that make no new version, made between the taking of a file and the arrival of its pack.
 */
#include <fcntl.h>

#include "fs/store/write/gather.h"
#include "tests/support/stores.h"
#include "tests/support/unit.h"

enum intrusion { CHANGE_MODE, KEEP_OPEN, ADD_LINK };

struct intruder {
    struct store *store;
    enum intrusion intrusion;
    bool done;
    int error;
    struct file *file;
};

static int intrude(void *context, const char *stored, struct stored_file *stored_file,
                   struct encoded_block *recoded)
{
    struct intruder *intruder = context;
    (void)stored_file, (void)recoded;
    if (intruder->done)
        return GATHER_AS_IT_IS;
    intruder->done = true;
    if (intruder->intrusion == CHANGE_MODE)
        intruder->error = chmod_by_path(intruder->store, stored, 0600);
    else if (intruder->intrusion == KEEP_OPEN)
        intruder->error = open_by_path(intruder->store, stored, O_RDONLY, &intruder->file);
    else
        intruder->error = link_by_path(intruder->store, stored, "other");
    return GATHER_AS_IT_IS;
}

static void overtake(const char *text, bool packed_before, enum intrusion intrusion)
{
    struct scratch scratch = scratch_new();
    struct store *store = store_at(&scratch, STORE_CREATE);
    struct intruder intruder = {store, .intrusion = intrusion};
    struct stat status;
    require(store);
    assert_ok(write_by_path(store, "file", bytes_of_string(text)));
    if (packed_before)
        assert_ok(gather_by_path(store, ""));
    assert_ok(chmod_by_path(store, "file", 0666));

    assert_ok(gather(store, node_root(store), &(struct gathering){intrude, .context = &intruder}));
    assert_true(intruder.done);
    assert_ok(intruder.error);
    if (intruder.file) {
        assert_ok(node_chmod(store, file_node(intruder.file), 0600));
        assert_ok(file_close(intruder.file));
    }
    assert_ok(stat_by_path(store, "file", &status));
    assert_int_equal(status.st_mode & ALLPERMS, intrusion == ADD_LINK ? 0666 : 0600);
    assert_int_equal(status.st_nlink, intrusion == ADD_LINK ? 2 : 1);
    assert_ok(store_close(store));
    scratch_remove(&scratch);
}

static void overtake_each_kind_of_file(enum intrusion intrusion)
{
    for (int packed_before = 0; packed_before < 2; packed_before++) {
        overtake("text", packed_before, intrusion);
        overtake("", packed_before, intrusion);
    }
}

TEST(a_change_of_mode_is_kept)
{
    overtake_each_kind_of_file(CHANGE_MODE);
}

TEST(a_file_opened_meanwhile_keeps_a_later_change_of_mode)
{
    overtake_each_kind_of_file(KEEP_OPEN);
}

TEST(a_new_link_is_kept)
{
    overtake_each_kind_of_file(ADD_LINK);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_of_mode_is_kept),
        cmocka_unit_test(a_file_opened_meanwhile_keeps_a_later_change_of_mode),
        cmocka_unit_test(a_new_link_is_kept),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
