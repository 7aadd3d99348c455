#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/store/disk/inner_dir.h"
#include "fs/store/read/side_files.h"
#include "tests/support/searches.h"
#include "tests/support/unit.h"

static struct term literal(const char *pattern)
{
    return (struct term){0, bytes_of_string(pattern)};
}

static void write_generated(struct search_fixture *fixture, const char *path, enum text_kind kind,
                            size_t size, uint64_t *seed)
{
    struct sink text = {0};
    text_generate(kind, size, seed, &text);
    fixture_write(fixture, path, 0, sink_bytes(&text));
    sink_free(&text);
}

/* Enough small files for several bundles, and a file of several parts. */
static struct search_fixture *filled_site(size_t cache_size, uint64_t *seed)
{
    struct search_fixture *fixture = fixture_new(cache_size);
    for (size_t i = 0; i < 90; i++) {
        char path[32];
        snprintf(path, sizeof path, "%s%zu", (const char *[]){"a/", "a/", "a.", "a/b/c"}[i % 4], i);
        write_generated(fixture, path, i % TEXT_KINDS, 1 + random_below(seed, 4000), seed);
    }
    write_generated(fixture, "a/noise", TEXT_RANDOM, 700000, seed);
    write_generated(fixture, "book", TEXT_ENGLISH, 300000, seed);
    fixture_write(fixture, "sparse", 5 * BLOCK_TEXT_SIZE, bytes_of_string("after the hole"));
    fixture_write(fixture, "empty", 0, bytes_of_string(""));
    fixture_write(fixture, INNER_NAME "-pack", 0, bytes_of_string("a user's own file"));
    return fixture;
}

TEST(answers_equal_a_plain_search_with_any_budget_and_in_any_form)
{
    uint64_t seed = 1;
    struct search_fixture *fixture = filled_site(SEARCHER_CACHE_DEFAULT, &seed);
    fixture_check_many(fixture, 30, &seed);
    const enum method methods[] = {METHOD_GRAMMAR, METHOD_PAIR};
    const size_t budgets[] = {0, 200000, SEARCHER_CACHE_DEFAULT};
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        fixture_optimize(fixture, methods[i]);
        fixture_check_many(fixture, 15, &seed);
        for (size_t k = 0; k < COUNT_OF(budgets); k++) {
            fixture_new_searcher(fixture, budgets[k]);
            fixture_check_many(fixture, 20, &seed);
            fixture_check(fixture, bytes_of_string("user's own"));
        }
    }
    fixture_free(fixture);
}

TEST(a_warm_search_reads_nothing_and_after_a_save_reads_little)
{
    uint64_t seed = 2;
    struct search_fixture *fixture = filled_site(SEARCHER_CACHE_DEFAULT, &seed);
    fixture_optimize(fixture, METHOD_PAIR);
    fixture_bytes_read();
    fixture_check(fixture, bytes_of_string("in no file"));
    uint64_t cold = fixture_bytes_read();
    fixture_check(fixture, bytes_of_string("nor is this"));
    assert_int_equal(fixture_bytes_read(), 0);

    fixture_write(fixture, "a/0", 0, bytes_of_string("nor is this"));
    fixture_bytes_read();
    fixture_check(fixture, bytes_of_string("nor is this"));
    assert_in_range(fixture_bytes_read(), 1, cold / 8);
    fixture_free(fixture);
}

TEST(a_search_covers_its_subtree_and_gives_relative_paths)
{
    struct search_fixture *fixture = fixture_new(0);
    const char *paths[] = {"a", "b/a", "b/c/d", "b/c.d", "bb/a"};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        fixture_write(fixture, paths[i], 0, bytes_of_string(paths[i]));
    struct term terms[] = {literal("b"), {TERM_NOT, bytes_of_string("a")}};
    assert_ok(fixture_search(fixture, "b", terms, 1));
    assert_string_equal(fixture->answer.data, "a\nc.d\nc/d\n");
    assert_ok(fixture_search(fixture, "", terms, 2));
    assert_string_equal(fixture->answer.data, "b/c.d\nb/c/d\n");
    assert_int_equal(fixture_search(fixture, "missing", terms, 1), -ENOENT);

    struct search search = {"b", terms, 2, .caller = &(struct caller){0}};
    assert_int_equal(searcher_test(fixture->searcher, &search, "c/d"), 1);
    const char *others[] = {"a", "c", "missing", "a/b", ""};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_int_equal(searcher_test(fixture->searcher, &search, others[i]), 0);
    fixture_free(fixture);
}

TEST(damage_is_named_and_the_sound_hits_are_still_listed)
{
    uint64_t seed = 3;
    struct search_fixture *fixture = fixture_new(SEARCHER_CACHE_DEFAULT);
    write_generated(fixture, "large", TEXT_RANDOM, 700000, &seed);
    write_generated(fixture, "small/1", TEXT_RANDOM, 3000, &seed);
    fixture_write(fixture, "small/2", 0, bytes_of_string("a sound file"));
    fixture_optimize(fixture, METHOD_PAIR);
    fixture_damage(fixture, "large", 500000);
    fixture_damage(fixture, fixture_pack(fixture, "small"), 1500);
    struct term term = literal("sound file");
    for (int pass = 0; pass < 2; pass++) {
        assert_int_equal(fixture_search(fixture, "", &term, 1), -EBADMSG);
        assert_string_equal(fixture->answer.data, "large!\nsmall/1!\nsmall/2\n");
    }
    fixture_free(fixture);
}

TEST(members_that_are_removed_or_superseded_are_not_found)
{
    struct search_fixture *fixture = fixture_new(SEARCHER_CACHE_DEFAULT);
    const char *paths[] = {"d/edited", "d/kept", "d/removed", "d/renamed"};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        fixture_write(fixture, paths[i], 0, bytes_of_string("old"));
    fixture_optimize(fixture, METHOD_PAIR);
    assert_string_equal(fixture_find(fixture, "d", "old"), "edited\nkept\nremoved\nrenamed\n");
    fixture_write(fixture, "d/edited", 0, bytes_of_string("new"));
    assert_ok(remove_by_path(fixture->store, "d/removed", false));
    assert_ok(rename_by_path(fixture->store, "d/renamed", "d/a", 0));
    for (int pass = 0; pass < 2; pass++) {
        assert_string_equal(fixture_find(fixture, "d", "old"), "a\nkept\n");
        assert_string_equal(fixture_find(fixture, "d", "new"), "edited\n");
        assert_ok(gather_by_path(fixture->store, "d"));
    }
    fixture_free(fixture);
}

TEST(escapes_are_read_in_every_search_and_only_where_they_count)
{
    struct search_fixture *fixture = fixture_new(SEARCHER_CACHE_DEFAULT);
    fixture_write(fixture, "a", 0, bytes_of_string("<p>fish &amp; chips"));
    fixture_write(fixture, "b", 0, bytes_of_string(" p>fish &amp; chips"));
    for (int pass = 0; pass < 4; pass++) {
        if (pass == 2)
            assert_ok(gather_by_path(fixture->store, ""));
        assert_string_equal(fixture_find(fixture, "", "fish & chips"), "a\n");
    }
    fixture_write(fixture, "b", 0, bytes_of_string("<"));
    assert_string_equal(fixture_find(fixture, "", "fish & chips"), "a\nb\n");
    fixture_free(fixture);
}

static void put_foreign(struct search_fixture *fixture, const char *path, const char *text,
                        mode_t mode)
{
    int fd = openat(fixture->store->root_fd, path, O_WRONLY | O_CREAT | O_CLOEXEC, mode);
    assert_int_equal(write(fd, text, strlen(text)), strlen(text));
    close(fd);
}

static int note_trouble(void *answer, struct bytes path, int error)
{
    sink_printf(answer, "%s %d\n", (const char *)path.data, error);
    return 0;
}

static void assert_trouble(struct search_fixture *fixture, uid_t uid, int error,
                           const char *expected)
{
    struct term term = literal("text");
    struct search search = {"", &term, 1, .caller = &(struct caller){.uid = uid, .gid = uid}};
    struct sink told = {0};
    sink_printf(&told, "%s", "");
    assert_int_equal(searcher_run(fixture->searcher, &search,
                                  &(struct listener){&told, .on_trouble = note_trouble}),
                     error);
    assert_string_equal(told.data, expected);
    sink_free(&told);
}

TEST(a_missing_pack_and_a_foreign_file_are_named_to_those_who_can_reach_them)
{
    struct search_fixture *fixture = fixture_new(SEARCHER_CACHE_DEFAULT);
    int root = fixture->store->root_fd;
    fixture_write(fixture, "closed/lost", 0, bytes_of_string("text"));
    fixture_write(fixture, "sound", 0, bytes_of_string("text"));
    fixture_optimize(fixture, METHOD_PAIR);
    put_foreign(fixture, ".stignore", "some text of a sync tool's", 0644);
    put_foreign(fixture, ".stfolder", "", 0644);
    assert_ok(mkdirat(root, ".stversions", 0755));
    put_foreign(fixture, ".stversions/" INNER_NAME "-has-0123456789abcdef", "", 0644);
    assert_trouble(fixture, 0, 0, "");

    const char *pack = fixture_pack(fixture, "closed");
    assert_ok(unlinkat(root, pack, 0));
    put_foreign(fixture, "plain", "plain text", 0600);
    assert_ok(fchmodat(root, "closed", 0700, 0));
    assert_ok(fchmod(root, 0755));
    char expected[PATH_MAX];
    snprintf(expected, sizeof expected, "%s %d\nplain %d\n", pack, -ENOLINK, -EMEDIUMTYPE);
    assert_trouble(fixture, 0, -ENOLINK, expected);
    assert_non_null(strstr(fixture_find(fixture, "", "text"), "\nsound\n"));
    assert_trouble(fixture, getuid() + 1, 0, "");

    struct term term = literal("text");
    struct search search = {"", &term, 1, .caller = &(struct caller){0}};
    assert_int_equal(searcher_test(fixture->searcher, &search, "closed/lost"), -ENOLINK);
    fixture_free(fixture);
}

TEST(an_unfinished_copy_is_passed_over_but_not_damage_under_such_a_name)
{
    uint64_t seed = 6;
    struct search_fixture *fixture = fixture_new(0);
    write_generated(fixture, ".git/index", TEXT_RANDOM, 3000, &seed);
    fixture_damage(fixture, ".git/index", 1500);
    fixture_overwrite(fixture, ".git/index", ".syncthing.index.tmp");
    assert_string_equal(fixture_find(fixture, "", "in no file"), ".git/index!\n");
    fixture_free(fixture);
}

TEST(a_file_whose_codebook_is_missing_is_named)
{
    uint64_t seed = 5;
    struct search_fixture *fixture = fixture_new(0);
    write_generated(fixture, "loose", TEXT_ENGLISH, 300000, &seed);
    write_generated(fixture, "member", TEXT_ENGLISH, 9000, &seed);
    fixture_optimize(fixture, METHOD_PAIR);
    assert_ok(store_remove_inner(fixture->store, SIDE_FILES_DIRECTORY));
    assert_ok(store_remove_inner(fixture->store, SPARE_DIRECTORY));
    fixture_open_anew(fixture, STORE_READ);
    struct term term = literal("in no file");
    assert_true(is_unreadable(fixture_search(fixture, "", &term, 1)));
    assert_string_equal(fixture->answer.data, "loose!\nmember!\n");
    fixture_free(fixture);
}

struct tally {
    uint64_t lines, counted, last_number;
    size_t files;
};

static int tally_line(void *context, struct bytes path, const struct line *line)
{
    (void)path;
    struct tally *tally = context;
    assert_int_equal(line->number, ++tally->last_number);
    assert_true(bytes_equal(line->text, bytes_of_string("a pen")));
    assert_true(line->span_count == 1 && line->spans[0].start == 2);
    tally->lines++;
    return 0;
}

static int tally_file(void *context, struct bytes path, uint64_t lines)
{
    (void)path;
    struct tally *tally = context;
    tally->counted += lines;
    tally->last_number = 0;
    tally->files++;
    return 0;
}

TEST(lines_come_once_and_in_order_however_many_there_are)
{
    struct search_fixture *fixture = fixture_new(SEARCHER_CACHE_DEFAULT);
    struct sink text = {0};
    for (int i = 0; i < 50000; i++)
        sink_printf(&text, "a pen\n");
    fixture_write(fixture, "100-long", 0, sink_bytes(&text));
    for (int i = 0; i < 200; i++) {
        char path[16];
        snprintf(path, sizeof path, "%d", i);
        fixture_write(fixture, path, 0, bytes_of(text.data, 12));
    }
    fixture_optimize(fixture, METHOD_PAIR);
    fixture_write(fixture, "150", 0, bytes_of(text.data, 12));
    struct term term = literal("pen");
    for (int counts = 0; counts < 2; counts++) {
        struct tally tally = {0};
        struct search search = {"", &term, 1, .caller = &(struct caller){0}};
        struct listener listener = {&tally, counts, counts ? NULL : tally_line, tally_file, NULL};
        assert_ok(searcher_run(fixture->searcher, &search, &listener));
        assert_int_equal(tally.files, 201);
        assert_int_equal(tally.counted, 50400);
        assert_int_equal(tally.lines, counts ? 0 : 50400);
    }
    sink_free(&text);
    fixture_free(fixture);
}

TEST(a_cancelled_search_says_so)
{
    struct search_fixture *fixture = fixture_new(0);
    fixture_write(fixture, "a", 0, bytes_of_string("pen"));
    atomic_bool cancel = true;
    struct term term = literal("pen");
    struct search search = {"", &term, 1, &(struct caller){0}, .cancel = &cancel};
    assert_int_equal(searcher_run(fixture->searcher, &search, &(struct listener){0}), -ECANCELED);
    fixture_free(fixture);
}

struct watch {
    struct search_fixture *fixture;
    atomic_bool done;
    size_t wrong;
};

static void *search_until_done(void *context)
{
    struct watch *watch = context;
    struct term term = literal("always here");
    while (!watch->done) {
        int error = fixture_search(watch->fixture, "", &term, 1);
        watch->wrong +=
            error != 0 || strcmp((char *)watch->fixture->answer.data, "a/1\na/noise\n") != 0;
    }
    return NULL;
}

TEST(rewriting_and_gathering_beside_a_search_is_neither_a_miss_nor_damage)
{
    uint64_t seed = 4;
    struct watch watch = {.fixture = filled_site(400000, &seed)};
    fixture_write(watch.fixture, "a/1", 5000, bytes_of_string("always here"));
    fixture_write(watch.fixture, "a/noise", 690000, bytes_of_string("always here"));
    pthread_t thread;
    require(pthread_create(&thread, NULL, search_until_done, &watch) == 0);
    for (int i = 0; i < 40; i++) {
        write_generated(watch.fixture, "a/1", TEXT_ENGLISH, 3000, &seed);
        write_generated(watch.fixture, "a/noise", TEXT_RANDOM, 200000, &seed);
        if (i % 10 == 0)
            fixture_optimize(watch.fixture, i % 20 ? METHOD_CHAR : METHOD_2GRAM);
    }
    watch.done = true;
    pthread_join(thread, NULL);
    assert_int_equal(watch.wrong, 0);
    fixture_free(watch.fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(answers_equal_a_plain_search_with_any_budget_and_in_any_form),
        cmocka_unit_test(a_warm_search_reads_nothing_and_after_a_save_reads_little),
        cmocka_unit_test(a_search_covers_its_subtree_and_gives_relative_paths),
        cmocka_unit_test(damage_is_named_and_the_sound_hits_are_still_listed),
        cmocka_unit_test(members_that_are_removed_or_superseded_are_not_found),
        cmocka_unit_test(escapes_are_read_in_every_search_and_only_where_they_count),
        cmocka_unit_test(a_missing_pack_and_a_foreign_file_are_named_to_those_who_can_reach_them),
        cmocka_unit_test(an_unfinished_copy_is_passed_over_but_not_damage_under_such_a_name),
        cmocka_unit_test(a_file_whose_codebook_is_missing_is_named),
        cmocka_unit_test(lines_come_once_and_in_order_however_many_there_are),
        cmocka_unit_test(a_cancelled_search_says_so),
        cmocka_unit_test(rewriting_and_gathering_beside_a_search_is_neither_a_miss_nor_damage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
