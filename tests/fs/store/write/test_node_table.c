#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "tests/support/fixture.h"

static ino_t number_of(const char *path)
{
    struct stat status;
    assert_ok(stat_by_path(fixture.store, path, &status));
    return status.st_ino;
}

static struct node *hold(const char *path)
{
    struct node *node;
    assert_ok(node_resolve(fixture.store, path, &node));
    return node;
}

static void assert_number_lasts(const char *path, ino_t number, bool loose)
{
    assert_int_equal(has_backing_file(path), loose);
    assert_int_equal(number_of(path), number);
    fixture_reopen();
    assert_int_equal(number_of(path), number);
}

TEST(inode_number_survives_packing_loosening_and_renaming)
{
    put_text("f", "first");
    ino_t number = number_of("f");
    assert_ok(gather_by_path(fixture.store, ""));
    assert_number_lasts("f", number, false);
    put_text("f", "second");
    assert_number_lasts("f", number, true);
    assert_ok(repack_by_path(fixture.store, ""));
    assert_number_lasts("f", number, false);
    assert_ok(make_directory(fixture.store, "d"));
    assert_ok(rename_by_path(fixture.store, "f", "d/g", 0));
    assert_number_lasts("d/g", number, true);
    assert_ok(gather_by_path(fixture.store, "d"));
    assert_ok(link_by_path(fixture.store, "d/g", "h"));
    assert_number_lasts("h", number, true);
}

TEST(node_stays_the_same_through_packing_and_loosening)
{
    static const char *const texts[] = {"", "text"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        put_text("f", texts[i]);
        struct node *node = hold("f");
        for (int step = 0; step < 3; step++) {
            assert_ok(step % 2 ? node_chmod(fixture.store, node, 0600)
                               : gather_by_path(fixture.store, ""));
            assert_int_equal(has_backing_file("f"), step % 2);
            assert_ptr_equal(hold("f"), node);
            assert_int_equal(number_of("f"), node_number(node));
        }
        node_release(fixture.store, node, 4);
        assert_ok(remove_by_path(fixture.store, "f", false));
    }
}

TEST(copied_backing_file_is_a_second_file)
{
    put_text("f", "original");
    copy_backing_file("f", "copy");
    struct node *original = hold("f"), *copy = hold("copy");
    assert_ptr_not_equal(original, copy);
    assert_int_not_equal(number_of("f"), number_of("copy"));
    put_text("copy", "changed");
    assert_text("f", "original");
    assert_ok(gather_by_path(fixture.store, ""));
    assert_int_not_equal(number_of("f"), number_of("copy"));
    assert_ok(remove_by_path(fixture.store, "f", false));
    assert_text("copy", "changed");
    node_release(fixture.store, original, 1);
    node_release(fixture.store, copy, 1);
}

TEST(hard_links_are_one_node_and_stay_loose)
{
    put_text("f", "text");
    assert_ok(link_by_path(fixture.store, "f", "g"));
    assert_ok(gather_by_path(fixture.store, ""));
    fixture_reopen();
    struct node *node = hold("f");
    assert_ptr_equal(hold("g"), node);
    put_text("g", "changed");
    assert_text("f", "changed");
    node_release(fixture.store, node, 2);
}

/* Overwriting in place stands for a file system that gives the inode number to the next file. */
TEST(node_never_opens_another_file_that_has_its_name_and_backing_inode)
{
    uint8_t contents[1024];
    struct file *file;
    put_text("f", "mine");
    put_text("other", "somebody else's");
    struct node *node = hold("f");
    int from = openat(fixture.store->root_fd, "other", O_RDONLY);
    int to = openat(fixture.store->root_fd, "f", O_WRONLY | O_TRUNC);
    ssize_t size = read(from, contents, sizeof contents);
    require(size > 0 && write(to, contents, (size_t)size) == size);
    close(from);
    close(to);
    assert_int_equal(file_open(fixture.store, node, O_RDONLY, &file), -ESTALE);
    assert_int_not_equal(number_of("f"), node_number(node));
    node_release(fixture.store, node, 1);
}

TEST(open_member_keeps_its_text_when_a_new_file_takes_its_name)
{
    struct file *file;
    struct sink got = {0};
    put_text("f", "old");
    assert_ok(gather_by_path(fixture.store, ""));
    assert_ok(open_by_path(fixture.store, "f", O_RDWR, &file));
    put_text("new", "new");
    assert_ok(rename_by_path(fixture.store, "new", "f", 0));
    assert_int_equal(file_write(file, 3, bytes_of_string("er")), 2);
    assert_ok(read_whole(file, &got));
    assert_true(bytes_equal(sink_bytes(&got), bytes_of_string("older")));
    assert_ok(file_close(file));
    assert_text("f", "new");
    sink_free(&got);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(inode_number_survives_packing_loosening_and_renaming),
        FIXTURE_TEST(node_stays_the_same_through_packing_and_loosening),
        FIXTURE_TEST(copied_backing_file_is_a_second_file),
        FIXTURE_TEST(hard_links_are_one_node_and_stay_loose),
        FIXTURE_TEST(node_never_opens_another_file_that_has_its_name_and_backing_inode),
        FIXTURE_TEST(open_member_keeps_its_text_when_a_new_file_takes_its_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
