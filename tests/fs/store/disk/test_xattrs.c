#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/disk/xattrs.h"
#include "tests/support/stores.h"
#include "tests/support/unit.h"

#define RUN(literal) bytes_of(literal, sizeof(literal) - 1)
#define TWO_ATTRIBUTES RUN("user.a\0\3x\0zuser.empty\0\0")

static uint8_t room[64];

TEST(values_and_keys_are_given_as_the_system_calls_give_them)
{
    struct buffer out = {room, sizeof room}, none = {0};
    assert_int_equal(xattrs_get(TWO_ATTRIBUTES, "user.a", none), 3);
    assert_int_equal(xattrs_get(TWO_ATTRIBUTES, "user.a", (struct buffer){room, 2}), -ERANGE);
    assert_int_equal(xattrs_get(TWO_ATTRIBUTES, "user.a", out), 3);
    assert_memory_equal(room, "x\0z", 3);
    assert_int_equal(xattrs_get(TWO_ATTRIBUTES, "user.empty", out), 0);
    assert_int_equal(xattrs_get(TWO_ATTRIBUTES, "user.", out), -ENODATA);
    assert_int_equal(xattrs_get(TWO_ATTRIBUTES, NULL, none), 18);
    assert_int_equal(xattrs_get(TWO_ATTRIBUTES, NULL, (struct buffer){room, 17}), -ERANGE);
    assert_int_equal(xattrs_get(TWO_ATTRIBUTES, NULL, out), 18);
    assert_memory_equal(room, "user.a\0user.empty", 18);
    assert_int_equal(xattrs_get(RUN(""), NULL, out), 0);
}

TEST(pack_takes_none_that_are_malformed_large_or_grant_anything)
{
    static const uint8_t large[2011] = "user.big\0\xd0\x0f";
    assert_true(xattrs_fit_pack(RUN("")) && xattrs_fit_pack(TWO_ATTRIBUTES));
    assert_false(xattrs_fit_pack(RUN("user.a")));
    assert_false(xattrs_fit_pack(RUN("user.a\0")));
    assert_false(xattrs_fit_pack(RUN("user.a\0\3xy")));
    assert_false(xattrs_fit_pack(RUN("user.a\0\0system.posix_acl_access\0\1x")));
    assert_false(xattrs_fit_pack(RUN("security.capability\0\1x")));
    assert_int_equal(xattrs_get(bytes_of(large, sizeof large), "user.big", (struct buffer){0}),
                     2000);
    assert_false(xattrs_fit_pack(bytes_of(large, sizeof large)));
}

static void assert_has_attribute(struct store *store, struct node *node, bool loose)
{
    assert_int_equal(faccessat(store->root_fd, "f", F_OK, 0) == 0, loose);
    assert_int_equal(node_get_xattr(store, node, "user.a", (struct buffer){room, sizeof room}), 3);
    assert_memory_equal(room, "x\0z", 3);
}

TEST(attributes_survive_packing_and_loosening)
{
    struct scratch scratch = scratch_new();
    struct store *store = store_at(&scratch, STORE_ADOPT);
    struct node *node;
    require(store);
    assert_ok(write_by_path(store, "f", bytes_of_string("text")));
    assert_ok(node_resolve(store, "f", &node));
    int error = node_set_xattr(store, node, "user.a", RUN("x\0z"), 0);
    if (!error) {
        assert_ok(gather_by_path(store, ""));
        assert_has_attribute(store, node, false);
        assert_ok(chmod_by_path(store, "f", 0600));
        assert_has_attribute(store, node, true);
        assert_ok(gather_by_path(store, ""));
        assert_ok(node_remove_xattr(store, node, "user.a"));
        assert_ok(gather_by_path(store, ""));
        assert_int_equal(node_get_xattr(store, node, "user.a", (struct buffer){0}), -ENODATA);
    }
    node_release(store, node, 1);
    assert_ok(store_close(store));
    scratch_remove(&scratch);
    /* tmpfs has had them only since Linux 6.6. */
    if (error == -EOPNOTSUPP)
        skip();
    assert_ok(error);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_and_keys_are_given_as_the_system_calls_give_them),
        cmocka_unit_test(pack_takes_none_that_are_malformed_large_or_grant_anything),
        cmocka_unit_test(attributes_survive_packing_and_loosening),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
