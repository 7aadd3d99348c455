/* The `word` method gets a summary at any size, so small stores can test it. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/searcher/summary/outline.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/replica.h"
#include "fs/store/disk/state_file.h"
#include "tests/support/searches.h"
#include "tests/support/unit.h"

#define LARGE_BLOCKS 24
#define MARK_SIZE 80
#define SMALL_BUDGET 1100000

static const char *summary_path(uint32_t replica, const char *name)
{
    static char path[PATH_MAX];
    snprintf(path, sizeof path, INNER_NAME "/%s/%s", summary_name(replica).text, name);
    return path;
}

/* Letters that occur nowhere else. */
static void make_mark(uint64_t number, char mark[MARK_SIZE])
{
    for (size_t i = 0; i < MARK_SIZE; i++)
        mark[i] = (char)('a' + random_below(&number, 26));
}

/* The large file has a mark across each seam, which starts a little earlier each time. */
static struct search_fixture *summarized_site(uint64_t *seed)
{
    struct search_fixture *fixture = fixture_new(0);
    struct sink text = {0};
    for (size_t i = 0; i < 120; i++) {
        char path[32];
        snprintf(path, sizeof path, "%zu/%03zu", i / 60, i);
        text.size = 0;
        text_generate(i % 10 ? TEXT_ENGLISH : TEXT_XML, 9000, seed, &text);
        sink_printf(&text, " Marker%zuqx ", i * 7919);
        fixture_write(fixture, path, 0, sink_bytes(&text));
    }
    text.size = 0;
    text_generate(TEXT_ENGLISH, LARGE_BLOCKS * BLOCK_TEXT_SIZE, seed, &text);
    for (size_t seam = 1; seam < LARGE_BLOCKS; seam++)
        make_mark(seam, (char *)text.data + seam * BLOCK_TEXT_SIZE - (seam - 1) % 6);
    fixture_write(fixture, "large", 0, sink_bytes(&text));
    fixture_write(fixture, "large", text.size + 3 * (size_t)BLOCK_TEXT_SIZE,
                  bytes_of_string("the end"));
    sink_free(&text);
    fixture_optimize(fixture, METHOD_WORD);
    fixture_new_searcher(fixture, 0);
    return fixture;
}

/* Returns the summary's size, and gives the path of its largest segment. */
static uint64_t summary_size(struct search_fixture *fixture, char path[PATH_MAX])
{
    int dir = openat(fixture->store->root_fd, summary_path(fixture->store->replica, ""),
                     O_RDONLY | O_CLOEXEC);
    if (dir < 0)
        return 0;
    struct listing listing;
    require(listing_read(dir, true, &listing) == 0);
    off_t size = 0, largest = 0;
    for (size_t i = 0; i < listing.count; i++) {
        struct stat status;
        require(fstatat(dir, listing.entries[i].name, &status, 0) == 0);
        if (status.st_size > largest)
            snprintf(path, PATH_MAX, "%s",
                     summary_path(fixture->store->replica, listing.entries[i].name));
        largest = MAX(largest, status.st_size);
        size += status.st_size;
    }
    listing_free(&listing);
    close(dir);
    return (uint64_t)size;
}

static uint64_t bytes_read_for(struct search_fixture *fixture, const char *pattern)
{
    fixture_new_searcher(fixture, 0);
    fixture_bytes_read();
    fixture_check(fixture, bytes_of_string(pattern));
    return fixture_bytes_read();
}

static int update(struct search_fixture *fixture)
{
    return summary_update(fixture->store, false, NULL, NULL, NULL);
}

/* What was written within the last tick of the clock is not outlined. */
static struct search_fixture *outlined_site(uint64_t *seed)
{
    struct search_fixture *fixture = summarized_site(seed);
    usleep(20000);
    assert_ok(update(fixture));
    return fixture;
}

TEST(a_summary_is_small_and_spares_most_reading)
{
    uint64_t seed = 1, text_size = 0;
    struct search_fixture *fixture = summarized_site(&seed);
    char path[PATH_MAX];
    for (size_t i = 0; i < fixture->count; i++)
        text_size += fixture->files[i].text.size;
    assert_in_range(summary_size(fixture, path), 1, text_size / 40);
    uint64_t with = bytes_read_for(fixture, "Marker554330qx");
    assert_string_equal(fixture->answer.data, "1/070\n");
    assert_ok(summary_remove(fixture->store));
    assert_int_equal(summary_size(fixture, path), 0);
    assert_in_range(with, 1, bytes_read_for(fixture, "Marker554330qx") / 3);
    fixture_free(fixture);
}

/* Its cache is too small for the streams, so each search reads most of what it scans. */
static struct search_fixture *middling_site(uint64_t *seed)
{
    struct search_fixture *fixture = fixture_new(SMALL_BUDGET);
    struct sink text = {0};
    for (char path[] = "a"; path[0] < 'f'; path[0]++) {
        text.size = 0;
        text_generate(TEXT_ENGLISH, 1000000, seed, &text);
        fixture_write(fixture, path, 0, sink_bytes(&text));
    }
    sink_free(&text);
    return fixture;
}

TEST(a_summary_in_memory_is_made_only_if_its_allowance_holds_it)
{
    uint64_t seed = 10;
    struct search_fixture *fixture = middling_site(&seed);
    for (size_t allowance = 100000; allowance <= 400000; allowance *= 4) {
        struct summary *summary;
        assert_ok(summary_make_in_memory(fixture->store, NULL, allowance, NULL, &summary));
        assert_int_equal(summary != NULL, allowance == 400000);
        size_t size = 0;
        for (size_t i = 0; summary && i < summary->segment_count; i++)
            size += summary->segments[i].file_size;
        assert_in_range(size, 0, allowance);
        summary_release(summary);
    }
    fixture_free(fixture);
}

TEST(a_summary_in_memory_spares_reading_and_causes_no_miss)
{
    uint64_t seed = 9;
    struct search_fixture *fixture = middling_site(&seed);
    assert_ok(searcher_expect_many(fixture->searcher));
    struct bytes pattern = bytes_of_string("Marker554330qx");
    uint64_t first = 0, later = UINT64_MAX;
    for (int tries = 0; tries < 3000 && later > first / 8; tries++) {
        fixture_bytes_read();
        fixture_check(fixture, pattern);
        later = fixture_bytes_read();
        first = tries == 0 ? later : first;
        usleep(10000);
    }
    assert_in_range(later, 0, first / 8);
    assert_int_equal(
        faccessat(fixture->store->root_fd, summary_path(fixture->store->replica, ""), F_OK, 0), -1);
    fixture_check_many(fixture, 20, &seed);
    fixture_write(fixture, "c", 500000, pattern);
    fixture_check(fixture, pattern);
    assert_string_equal(fixture->answer.data, "c\n");
    fixture_free(fixture);
}

static const char *answer_to(struct search_fixture *fixture, unsigned flags, const char *pattern)
{
    assert_ok(fixture_search(fixture, "", &(struct term){flags, bytes_of_string(pattern)}, 1));
    return (const char *)fixture->answer.data;
}

TEST(odd_spellings_are_found_through_a_summary_and_cost_little)
{
    uint64_t seed = 4;
    struct search_fixture *fixture = summarized_site(&seed);
    fixture_write(fixture, "0/003", 100, bytes_of_string(" まんか\u3099です "));
    fixture_write(fixture, "large", 5 * BLOCK_TEXT_SIZE - 6, bytes_of_string(" quoc\u212aaroo "));
    fixture_optimize(fixture, METHOD_WORD);
    assert_ok(summary_update(fixture->store, true, NULL, NULL, NULL));
    uint64_t everything = bytes_read_for(fixture, "\1");
    fixture_new_searcher(fixture, 0);
    assert_string_equal(answer_to(fixture, 0, "まんがです"), "0/003\n");
    assert_in_range(fixture_bytes_read(), 1, everything / 2);
    assert_string_equal(answer_to(fixture, TERM_ICASE, "QUOCKAROO"), "large\n");
    fixture_free(fixture);
}

TEST(other_spellings_are_found_through_a_summary)
{
    uint64_t seed = 4;
    struct search_fixture *fixture = summarized_site(&seed);
    fixture_write(fixture, "0/003", 0, bytes_of_string("{\"a\": \"quokk\\u0061 caf\\u00e9\"} "));
    fixture_write(fixture, "1/003", 100,
                  bytes_of_string(" あの\ufa19社です zéb\u00adra\n  quagga "));
    fixture_write(fixture, "large", 0, bytes_of_string("<html>"));
    fixture_write(fixture, "large", 5 * BLOCK_TEXT_SIZE - 12,
                  bytes_of_string(" jumpyquickfox&#33; "));
    fixture_optimize(fixture, METHOD_WORD);
    assert_ok(summary_update(fixture->store, true, NULL, NULL, NULL));
    fixture_new_searcher(fixture, 0);
    assert_string_equal(answer_to(fixture, 0, "quokka café"), "0/003\n");
    assert_string_equal(answer_to(fixture, 0, "jumpyquickfox!"), "large\n");
    assert_string_equal(answer_to(fixture, 0, "あの\u795e社です"), "1/003\n");
    assert_string_equal(answer_to(fixture, TERM_LOOSE, "zebra quagga"), "1/003\n");
    assert_string_equal(answer_to(fixture, TERM_FUZZY, "あの\u795e杜です"), "1/003\n");
    fixture_free(fixture);
}

TEST(a_summary_never_causes_a_miss)
{
    uint64_t seed = 2;
    struct search_fixture *fixture = summarized_site(&seed);
    for (size_t budget = 0; budget <= SEARCHER_CACHE_DEFAULT; budget += SEARCHER_CACHE_DEFAULT) {
        fixture_new_searcher(fixture, budget);
        for (size_t seam = 1; seam < LARGE_BLOCKS; seam++) {
            char mark[MARK_SIZE];
            make_mark(seam, mark);
            fixture_check(fixture, bytes_of(mark, MARK_SIZE));
        }
        fixture_check(fixture, bytes_of("\0\0\0\0\0the end", 12));
        fixture_check_many(fixture, 60, &seed);
    }
    struct term terms[] = {{TERM_ICASE, bytes_of_string("mARKER7919QX")},
                           {TERM_REGEX, bytes_of_string("(absent|Marker7919)q.")},
                           {TERM_NOT, bytes_of_string("in no file")}};
    assert_ok(fixture_search(fixture, "", terms, COUNT_OF(terms)));
    assert_string_equal(fixture->answer.data, "0/001\n");
    fixture_free(fixture);
}

TEST(what_changes_after_a_summary_is_found_and_in_time_summarized)
{
    uint64_t seed = 3;
    struct search_fixture *fixture = summarized_site(&seed);
    char path[PATH_MAX];
    uint64_t size = summary_size(fixture, path);
    fixture_write(fixture, "0/005", 100, bytes_of_string("freshly written"));
    fixture_write(fixture, "large", 700000, bytes_of_string("freshly written"));
    fixture_write(fixture, "new", 0, bytes_of_string("freshly written"));
    uint64_t stale = bytes_read_for(fixture, "freshly written");
    fixture_optimize(fixture, METHOD_WORD);
    assert_true(bytes_read_for(fixture, "freshly written") < stale);
    assert_true(summary_size(fixture, path) < 2 * size);
    fixture_free(fixture);
}

TEST(an_update_with_nothing_to_gain_writes_nothing)
{
    uint64_t seed = 4;
    struct search_fixture *fixture = outlined_site(&seed);
    struct stat before, after;
    assert_ok(
        fstatat(fixture->store->root_fd, summary_path(fixture->store->replica, ""), &before, 0));
    usleep(20000);
    assert_ok(update(fixture));
    assert_ok(
        fstatat(fixture->store->root_fd, summary_path(fixture->store->replica, ""), &after, 0));
    assert_memory_equal(&before.st_mtim, &after.st_mtim, sizeof before.st_mtim);

    char path[PATH_MAX];
    uint64_t size = summary_size(fixture, path);
    assert_ok(summary_update(fixture->store, true, NULL, NULL, NULL));
    assert_in_range(summary_size(fixture, path), size / 2, size * 3 / 2);
    fixture_optimize(fixture, METHOD_CHAR);
    assert_int_equal(summary_size(fixture, path), 0);
    fixture_free(fixture);
}

TEST(a_damaged_summary_is_passed_over_reported_and_rebuilt)
{
    uint64_t seed = 5;
    struct search_fixture *fixture = summarized_site(&seed);
    const off_t offsets[] = {0, 9, 13, 200, -5000, -1};
    char path[PATH_MAX];
    for (size_t i = 0; i < COUNT_OF(offsets); i++) {
        summary_size(fixture, path);
        fixture_damage(fixture, path, offsets[i]);
        fixture_new_searcher(fixture, 0);
        fixture_check_many(fixture, 10, &seed);
        assert_int_equal(summary_verify(fixture->store, i % 2), 1);
        assert_int_equal(summary_verify(fixture->store, false), i % 2 == 0);
        assert_ok(update(fixture));
        assert_int_equal(summary_verify(fixture->store, false), 0);
        assert_true(summary_size(fixture, path) > 0);
    }
    atomic_bool cancel = true;
    assert_int_equal(summary_update(fixture->store, true, &cancel, NULL, NULL), -ECANCELED);
    fixture_free(fixture);
}

static const char *first_answer(struct search_fixture *fixture, const char *pattern)
{
    fixture_new_searcher(fixture, 0);
    return fixture_find(fixture, "", pattern);
}

TEST(the_outline_spares_reading_packs_and_causes_no_miss)
{
    uint64_t seed = 6;
    struct search_fixture *fixture = outlined_site(&seed);
    uint64_t with = bytes_read_for(fixture, "Marker554330qx");
    fixture_damage(fixture, summary_path(fixture->store->replica, OUTLINE_NAME), -1);
    assert_true(with < bytes_read_for(fixture, "Marker554330qx"));
    assert_int_equal(summary_verify(fixture->store, false), 1);
    assert_ok(update(fixture));
    assert_int_equal(summary_verify(fixture->store, false), 0);
    assert_int_equal(bytes_read_for(fixture, "Marker554330qx"), with);
    for (size_t i = 0; i < 20; i++) {
        fixture_new_searcher(fixture, 0);
        fixture_check_many(fixture, 1, &seed);
    }

    fixture_write(fixture, "large", 1000, bytes_of_string("freshly written"));
    assert_string_equal(first_answer(fixture, "freshly written"), "large\n");
    fixture_write(fixture, "1/deeper/new", 0, bytes_of_string("freshly written"));
    fixture_write(fixture, "0/005", 0, bytes_of_string("freshly written"));
    assert_string_equal(first_answer(fixture, "freshly written"), "0/005\n1/deeper/new\nlarge\n");
    fixture_free(fixture);
}

TEST(a_file_overwritten_with_its_length_and_mtime_kept_is_searched)
{
    uint64_t seed = 7;
    struct search_fixture *fixture = summarized_site(&seed);
    int root = fixture->store->root_fd;
    struct stat status;
    assert_ok(mkdirat(root, "aside", 0700));
    fixture_overwrite(fixture, "large", "aside/old");
    fixture_write(fixture, "large", 1000, bytes_of_string("freshly written"));
    fixture_overwrite(fixture, "large", "aside/new");
    assert_ok(fstatat(root, "large", &status, 0));
    fixture_overwrite(fixture, "aside/old", "large");
    int fd = openat(root, "large", O_WRONLY | O_CLOEXEC);
    assert_ok(ftruncate(fd, status.st_size));
    close(fd);
    usleep(20000);
    assert_ok(summary_update(fixture->store, true, NULL, NULL, NULL));
    assert_string_equal(first_answer(fixture, "freshly written"), "aside/new\n");
    fixture_overwrite(fixture, "aside/new", "large");
    assert_string_equal(first_answer(fixture, "freshly written"), "aside/new\nlarge\n");
    fixture_free(fixture);
}

static bool has_summary(struct search_fixture *fixture, uint32_t replica)
{
    return faccessat(fixture->store->root_fd, summary_path(replica, ""), F_OK, 0) == 0;
}

TEST(another_replicas_summary_serves_for_members_and_is_left_alone_for_a_month)
{
    uint64_t seed = 8;
    struct search_fixture *fixture = summarized_site(&seed);
    struct store *store = fixture->store;
    uint32_t other = store->replica++;
    uint64_t borrowed = bytes_read_for(fixture, "Marker554330qx");
    assert_ok(mkdirat(store->inner_fd, SUMMARY_DIRECTORY, 0700));
    assert_ok(update(fixture));
    assert_true(has_summary(fixture, other) && has_summary(fixture, store->replica));
    assert_int_equal(faccessat(store->inner_fd, SUMMARY_DIRECTORY, F_OK, 0), -1);
    assert_true(bytes_read_for(fixture, "Marker554330qx") < borrowed / 2);

    const struct timespec long_ago[] = {{1, 0}, {1, 0}};
    assert_ok(utimensat(store->inner_fd, summary_name(other).text, long_ago, 0));
    assert_ok(update(fixture));
    assert_true(has_summary(fixture, other));
    assert_ok(utimensat(store->inner_fd, state_name(other).text, long_ago, 0));
    assert_ok(update(fixture));
    assert_false(has_summary(fixture, other));
    assert_ok(summary_remove(store));
    assert_true(borrowed < bytes_read_for(fixture, "Marker554330qx"));
    store->replica = other;
    fixture_free(fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_summary_is_small_and_spares_most_reading),
        cmocka_unit_test(a_summary_in_memory_is_made_only_if_its_allowance_holds_it),
        cmocka_unit_test(a_summary_in_memory_spares_reading_and_causes_no_miss),
        cmocka_unit_test(odd_spellings_are_found_through_a_summary_and_cost_little),
        cmocka_unit_test(other_spellings_are_found_through_a_summary),
        cmocka_unit_test(a_summary_never_causes_a_miss),
        cmocka_unit_test(what_changes_after_a_summary_is_found_and_in_time_summarized),
        cmocka_unit_test(an_update_with_nothing_to_gain_writes_nothing),
        cmocka_unit_test(a_damaged_summary_is_passed_over_reported_and_rebuilt),
        cmocka_unit_test(the_outline_spares_reading_packs_and_causes_no_miss),
        cmocka_unit_test(a_file_overwritten_with_its_length_and_mtime_kept_is_searched),
        cmocka_unit_test(another_replicas_summary_serves_for_members_and_is_left_alone_for_a_month),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
