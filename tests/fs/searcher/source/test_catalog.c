/* Other programs change the backing tree under a searcher. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/searcher/source/watch.h"
#include "fs/store/disk/backing_dir.h"
#include "tests/support/searches.h"
#include "tests/support/unit.h"

static struct search_fixture *site(size_t cache_size)
{
    struct search_fixture *fixture = fixture_new(cache_size);
    fixture_write(fixture, "a/deep/er/file", 0, bytes_of_string("old text"));
    fixture_write(fixture, "b/deep/er/file", 0, bytes_of_string("new text"));
    return fixture;
}

static void move(struct search_fixture *fixture, const char *from, const char *to)
{
    assert_ok(renameat(fixture->store->root_fd, from, fixture->store->root_fd, to));
}

TEST(a_watched_store_is_followed_at_once)
{
    struct search_fixture *fixture = site(SEARCHER_CACHE_DEFAULT);
    assert_string_equal(fixture_find(fixture, "", "new"), "b/deep/er/file\n");
    uint64_t version = searcher_version(fixture->searcher);
    fixture_overwrite(fixture, "b/deep/er/file", "a/deep/er/file");
    assert_string_equal(fixture_find(fixture, "", "new"), "a/deep/er/file\nb/deep/er/file\n");
    assert_int_not_equal(searcher_version(fixture->searcher), version);

    /* With no search, a writer's version takes a moment. */
    version = searcher_version(fixture->searcher);
    assert_ok(mkdirat(fixture->store->root_fd, "b/c", 0700));
    assert_ok(usleep(FOLLOW_MS / 10 * 1000));
    assert_int_not_equal(searcher_version(fixture->searcher), version);

    assert_ok(mkdirat(fixture->store->root_fd, "a/c", 0700));
    assert_string_equal(fixture_find(fixture, "", "old"), "");
    move(fixture, "b/deep/er/file", "a/c/moved");
    assert_string_equal(fixture_find(fixture, "", "new"), "a/c/moved\na/deep/er/file\n");
    fixture_free(fixture);
}

TEST(a_path_that_comes_to_lead_elsewhere_is_read_anew)
{
    const char *tops[] = {"", "a/deep/er"}, *answers[] = {"a/deep/er/file\n", "file\n"};
    for (size_t i = 0; i < COUNT_OF(tops); i++) {
        struct search_fixture *fixture = site(SEARCHER_CACHE_DEFAULT);
        assert_string_equal(fixture_find(fixture, tops[i], "old"), answers[i]);
        move(fixture, "a", "c");
        move(fixture, "b", "a");
        assert_string_equal(fixture_find(fixture, tops[i], "new"), answers[i]);
        fixture_free(fixture);
    }
}

TEST(only_what_is_not_watched_lapses)
{
    struct search_fixture *watched = site(SEARCHER_CACHE_DEFAULT), *unwatched = site(0),
                          *linked = site(SEARCHER_CACHE_DEFAULT);
    int root = linked->store->root_fd;
    assert_ok(linkat(root, "a/deep/er/file", root, "link", 0));
    fixture_find(watched, "", "new");
    uint64_t version = searcher_version(watched->searcher);
    assert_string_equal(fixture_find(unwatched, "a", "new"), "");
    assert_string_equal(fixture_find(linked, "a", "new"), "");
    fixture_overwrite(unwatched, "b/deep/er/file", "a/other");
    fixture_overwrite(linked, "b/deep/er/file", "link");
    usleep((FOLLOW_MS + 20) * 1000);
    assert_int_equal(searcher_version(watched->searcher), version);
    assert_string_equal(fixture_find(unwatched, "a", "new"), "other\n");
    assert_string_equal(fixture_find(linked, "a", "new"), "deep/er/file\n");
    fixture_free(watched);
    fixture_free(unwatched);
    fixture_free(linked);
}

static void count_one(void *heard, uint64_t key)
{
    *(uint64_t *)heard += key;
}

static void count_all(void *heard)
{
    *(uint64_t *)heard = UINT64_MAX / 2;
}

/* Each change leaves two events, so this passes the kernel's usual limit of 16,384. */
TEST(a_watcher_that_has_lost_events_says_so_and_goes_on)
{
    struct scratch scratch = scratch_new();
    uint64_t heard = 0, changes = 9000;
    struct watcher *watcher = watcher_new(&(struct watch_listener){&heard, count_one, count_all});
    int dir = open(scratch.path, O_RDONLY | O_CLOEXEC);
    require(watcher && dir >= 0);
    for (uint64_t i = 0; i < changes && watcher_add(watcher, dir, 1); i++)
        assert_ok(futimens(dir, NULL));
    watcher_drain(watcher);
    assert_true(heard > 0);
    heard = 0;
    assert_true(watcher_add(watcher, dir, 1));
    watcher_drain(watcher);
    assert_int_equal(heard, 0);
    assert_ok(futimens(dir, NULL));
    watcher_drain(watcher);
    assert_true(heard > 0);
    watcher_free(watcher);
    close(dir);
    scratch_remove(&scratch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_watched_store_is_followed_at_once),
        cmocka_unit_test(a_path_that_comes_to_lead_elsewhere_is_read_anew),
        cmocka_unit_test(only_what_is_not_watched_lapses),
        cmocka_unit_test(a_watcher_that_has_lost_events_says_so_and_goes_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
