#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

#include "codec/encoding.h"
#include "fs/bulk/optimize/optimize.h"
#include "fs/bulk/train/training_plan.h"
#include "fs/store/disk/storage.h"
#include "tests/support/grammars.h"
#include "tests/support/stores.h"
#include "tests/support/unit.h"

#define FILES_MAX 256
#define NOTE_SIZE 5000
#define VERSIONS 14
#define DRAFT_SIZE 70000
#define WALK_DESCRIPTORS 16

/* A store, and what its files should hold. File i is "d/i". */
static struct {
    struct scratch scratch;
    struct store *store;
    struct sink texts[FILES_MAX];
    size_t count;
    uint64_t seed;
} world;

static struct name path_of(size_t file)
{
    struct name path;
    (void)snprintf(path.text, sizeof path.text, "d/%zu", file);
    return path;
}

static int set_up(void **state)
{
    (void)state;
    world.scratch = scratch_new();
    world.store = store_at(&world.scratch, STORE_ADOPT);
    world.count = 0;
    world.seed = 1;
    return world.store ? make_directory(world.store, "d") : -1;
}

static int tear_down(void **state)
{
    (void)state;
    struct sink text = {0};
    for (size_t i = 0; i < world.count; i++) {
        if (world.texts[i].size > 0) {
            assert_ok(read_by_path(world.store, path_of(i).text, &text));
            assert_true(bytes_equal(sink_bytes(&text), sink_bytes(&world.texts[i])));
        }
        sink_free(&world.texts[i]);
    }
    sink_free(&text);
    assert_int_equal(count_damage(world.store), 0);
    assert_ok(store_close(world.store));
    scratch_remove(&world.scratch);
    return 0;
}

static void save(size_t file)
{
    assert_ok(write_by_path(world.store, path_of(file).text, sink_bytes(&world.texts[file])));
}

static size_t add_files(enum text_kind kind, size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        text_generate(kind, size, &world.seed, &world.texts[world.count]);
        save(world.count++);
    }
    return world.count - count;
}

static size_t add_near_duplicates(size_t count)
{
    struct sink *versions = &world.texts[world.count];
    text_generate(TEXT_ENGLISH, DRAFT_SIZE, &world.seed, versions);
    text_drafts(versions, count, &world.seed);
    for (size_t i = 0; i < count; i++)
        save(world.count++);
    return world.count - count;
}

static void remove_file(size_t file)
{
    assert_ok(remove_by_path(world.store, path_of(file).text, false));
    sink_free(&world.texts[file]);
}

static bool run(struct optimize_options optimizing)
{
    struct job job = {0};
    struct optimize_outcome outcome;
    struct sink why = {0};
    assert_ok(optimize(world.store, &optimizing, &job, &outcome, &why));
    assert_int_equal(job.problems, 0);
    return outcome.changed;
}

static struct optimize_options by_method(enum method method)
{
    return (struct optimize_options){.recipe = {.method = method, .origin = ORIGIN_CHOSEN}};
}

static struct optimize_options retraining(void)
{
    return (struct optimize_options){.recipe = {.origin = ORIGIN_AUTO}, .retrain = true};
}

struct figures {
    struct statistics statistics; /* without its arrays */
    size_t books[METHODS];
    uint64_t text[METHODS];
};

static struct figures figures(void)
{
    struct figures figures = {0};
    struct statistics *statistics = &figures.statistics;
    require(statistics_gather(world.store, &(struct work_filter){0}, &(struct job){0},
                              statistics) == 0);
    for (size_t i = 0; i < statistics->book_count; i++) {
        figures.books[statistics->books[i].method] +=
            !side_file_is_kept_over(&statistics->books[i]);
        figures.text[statistics->books[i].method] += statistics->books[i].usage.text;
    }
    statistics_free(statistics);
    return figures;
}

static atomic_uint writes;

static int count_write(int fd, struct bytes data, uint64_t offset)
{
    writes++;
    return storage_posix.write(fd, data, offset);
}

/* Any other change begins with a write to the state file. */
static void assert_writes_nothing(struct optimize_options optimizing)
{
    static struct storage counting;
    counting = storage_posix;
    counting.write = count_write;
    storage = &counting;
    writes = 0;
    assert_false(run(optimizing));
    assert_int_equal(writes, 0);
    storage = &storage_posix;
}

TEST(each_kind_gets_a_codebook_and_a_second_run_writes_nothing)
{
    add_files(TEXT_ENGLISH, 60, NOTE_SIZE);
    add_files(TEXT_JAPANESE, 2, 200000);
    add_files(TEXT_DNA, 1, 1200000);
    add_files(TEXT_RANDOM, 1, 100000);
    assert_true(run(OPTIMIZING_DEFAULT));
    struct figures after = figures();
    assert_int_equal(after.books[METHOD_PAIR], 3);
    assert_int_equal(after.statistics.packed_files, 60);
    assert_int_equal(after.statistics.raw.text, 100000);
    assert_int_equal(after.statistics.fresh + after.statistics.parts.dead + after.statistics.gain,
                     0);
    assert_writes_nothing(OPTIMIZING_DEFAULT);
}

TEST(little_text_gets_no_codebook_until_more_has_come)
{
    add_files(TEXT_ENGLISH, 10, NOTE_SIZE);
    run(OPTIMIZING_DEFAULT);
    assert_int_equal(figures().statistics.parts.books, 0);
    for (int day = 0; day < 6; day++) {
        add_files(TEXT_ENGLISH, 10, NOTE_SIZE);
        run(OPTIMIZING_DEFAULT);
    }
    assert_int_equal(figures().text[METHOD_PAIR], 70 * NOTE_SIZE);
}

TEST(more_of_the_same_takes_the_old_codebook)
{
    add_files(TEXT_ENGLISH, 1, 1000000);
    run(OPTIMIZING_DEFAULT);
    uint64_t size = figures().statistics.parts.books;
    add_files(TEXT_ENGLISH, 1, 300000);
    run(OPTIMIZING_DEFAULT);
    assert_int_equal(figures().statistics.parts.books, size);
    assert_int_equal(figures().text[METHOD_PAIR], 1300000);
}

TEST(deleting_everything_leaves_no_pack_and_no_codebook_in_use)
{
    add_files(TEXT_ENGLISH, 60, NOTE_SIZE);
    add_near_duplicates(VERSIONS);
    run(OPTIMIZING_DEFAULT);
    for (size_t i = 0; i < world.count; i++)
        remove_file(i);
    run(OPTIMIZING_DEFAULT);
    struct statistics after = figures().statistics;
    assert_int_equal(after.stored, after.parts.other + after.kept_over);
    assert_writes_nothing(OPTIMIZING_DEFAULT);
    run(retraining());
    assert_int_equal(figures().statistics.stored, figures().statistics.parts.other);
}

TEST(a_chosen_method_stays_until_another_is_chosen)
{
    add_files(TEXT_JAPANESE, 20, NOTE_SIZE);
    size_t large = add_files(TEXT_JAPANESE, 1, 200000);
    for (enum method method = METHOD_CHAR; method <= METHOD_3GRAM; method++) {
        run(by_method(method));
        assert_writes_nothing(by_method(method));
        save(large);
        run(OPTIMIZING_DEFAULT);
        run(retraining());
        assert_int_equal(figures().text[method], figures().statistics.original);
        assert_int_equal(figures().books[method - 1], 0);
    }
}

TEST(near_duplicates_take_a_grammar_and_can_leave_it)
{
    add_near_duplicates(VERSIONS);
    run(OPTIMIZING_DEFAULT);
    assert_int_equal(figures().text[METHOD_GRAMMAR], figures().statistics.original);
    assert_int_equal(figures().statistics.packed_files, VERSIONS);
    assert_writes_nothing(OPTIMIZING_DEFAULT);
    run(by_method(METHOD_WORD));
    assert_int_equal(figures().text[METHOD_WORD], figures().statistics.original);
    assert_int_equal(figures().books[METHOD_GRAMMAR] + figures().statistics.parts.dead, 0);
}

TEST(a_grammar_is_built_again_for_near_duplicates_that_were_saved_again)
{
    add_near_duplicates(VERSIONS);
    run(OPTIMIZING_DEFAULT);
    for (size_t i = 0; i < VERSIONS / 2; i++)
        save(i);
    run(OPTIMIZING_DEFAULT);
    assert_int_equal(figures().books[METHOD_GRAMMAR], 1);
    assert_int_equal(figures().text[METHOD_GRAMMAR], figures().statistics.original);
    assert_writes_nothing(OPTIMIZING_DEFAULT);
}

TEST(grammars_do_not_pile_up)
{
    for (int novel = 0; novel < 7; novel++) {
        add_near_duplicates(VERSIONS);
        run(OPTIMIZING_DEFAULT);
        assert_in_range(figures().books[METHOD_GRAMMAR], 1, 6);
    }
    assert_int_equal(figures().text[METHOD_GRAMMAR], figures().statistics.original);
}

TEST(codebooks_do_not_pile_up)
{
    for (int script = 0; script < AUTO_BOOKS_MAX + 4; script++) {
        struct sink *text = &world.texts[world.count];
        text_generate(TEXT_ENGLISH, script == 0 ? 3000000 : 200000, &world.seed, text);
        for (size_t i = 0; i < text->size; i++)
            text->data[i] = (uint8_t)(text->data[i] * (2 * script + 1) + script);
        save(world.count++);
        run(OPTIMIZING_DEFAULT);
        assert_in_range(figures().books[METHOD_PAIR], 1, AUTO_BOOKS_MAX);
    }
    assert_writes_nothing(OPTIMIZING_DEFAULT);
}

/* Where the secret has been found. */
static struct traces {
    bool in_bytes, in_codebook, in_grammar;
    uint64_t summary; /* a checksum of its files, whose hashes cannot be searched */
} traces;

static const char secret[] = "Xq7Zk9Wv";

static bool holds_secret(struct bytes bytes)
{
    return bytes.size > 0 && memmem(bytes.data, bytes.size, secret, strlen(secret));
}

static void search_side_file(struct bytes stored)
{
    struct codebook *book;
    struct grammar *grammar;
    if (grammar_is_stored_in(stored) && grammar_load(stored, &grammar) == 0) {
        for (uint32_t i = 0; i < grammar_texts(grammar); i++) {
            size_t size = grammar_text_size(grammar, i);
            struct buffer text = {malloc(size), size};
            require(text.data && grammar_read(grammar, i, 0, text) == 0);
            traces.in_grammar |= holds_secret(bytes_of(text.data, size));
            free(text.data);
        }
        grammar_free(grammar);
    } else if (codebook_load(stored, &book) == 0) {
        traces.in_codebook |= holds_secret(bytes_of(book->text, book->starts[book->count]));
        codebook_free(book);
    }
}

static int search_file(const char *path, const struct stat *status, int type)
{
    struct sink stored = {0};
    if (type != FTW_F)
        return 0;
    assert_ok(storage_load(AT_FDCWD, path, (size_t)status->st_size, &stored));
    traces.in_bytes |= holds_secret(sink_bytes(&stored));
    if (strstr(path, "/summary"))
        traces.summary ^= checksum(sink_bytes(&stored));
    search_side_file(sink_bytes(&stored));
    sink_free(&stored);
    return 0;
}

static struct traces find_traces(void)
{
    traces = (struct traces){0};
    assert_ok(ftw(world.scratch.path, search_file, WALK_DESCRIPTORS));
    return traces;
}

static void plant_secret(size_t file, size_t offset, size_t stride)
{
    struct sink *text = &world.texts[file];
    for (; offset + sizeof secret < text->size; offset += stride)
        memcpy(text->data + offset, secret, strlen(secret));
    save(file);
}

TEST(retraining_leaves_no_trace_of_deleted_text)
{
    size_t learnt = add_files(TEXT_ENGLISH, 60, NOTE_SIZE);
    size_t member = add_files(TEXT_RANDOM, 1, NOTE_SIZE);
    size_t edited = add_files(TEXT_RANDOM, 1, 10 * BLOCK_TEXT_SIZE);
    size_t versions = add_near_duplicates(VERSIONS);
    plant_secret(learnt, 0, 50);
    plant_secret(member, 100, NOTE_SIZE);
    plant_secret(edited, 100, 10 * BLOCK_TEXT_SIZE);
    plant_secret(versions, 100, 2 * DRAFT_SIZE);
    run(OPTIMIZING_DEFAULT);

    remove_file(learnt);
    remove_file(member);
    remove_file(versions);
    struct file *file;
    memset(world.texts[edited].data + 100, '-', strlen(secret));
    require(open_by_path(world.store, path_of(edited).text, O_RDWR, &file) == 0);
    assert_int_equal(file_write(file, 0, bytes_of(world.texts[edited].data, 200)), 200);
    assert_ok(file_close(file));
    struct traces before = find_traces();
    assert_true(before.in_bytes && before.in_codebook && before.in_grammar);

    run(retraining());
    struct traces after = find_traces();
    assert_false(after.in_bytes || after.in_codebook || after.in_grammar);
}

TEST(retraining_makes_the_summary_anew)
{
    add_files(TEXT_ENGLISH, 30, NOTE_SIZE);
    plant_secret(7, 100, NOTE_SIZE);
    run(by_method(METHOD_WORD));
    uint64_t before = find_traces().summary;
    assert_true(before != 0);
    remove_file(7);
    run(retraining());
    assert_true(find_traces().summary != before);
}

TEST(retraining_says_when_an_old_codebook_is_held_on_to)
{
    size_t held = add_files(TEXT_ENGLISH, 2, 300000);
    run(OPTIMIZING_DEFAULT);
    struct file *file;
    require(open_by_path(world.store, path_of(held).text, O_RDONLY, &file) == 0);
    remove_file(held);
    struct job job = {0};
    struct optimize_options optimizing = retraining();
    assert_ok(
        optimize(world.store, &optimizing, &job, &(struct optimize_outcome){0}, &(struct sink){0}));
    assert_int_equal(job.problems, 1);
    assert_ok(file_close(file));
    run(optimizing);
    assert_int_equal(figures().books[METHOD_PAIR], 1);
}

TEST(an_open_file_is_recoded_where_it_is)
{
    struct file *file;
    size_t open = add_files(TEXT_ENGLISH, 1, NOTE_SIZE);
    require(open_by_path(world.store, path_of(open).text, O_RDWR, &file) == 0);
    run(OPTIMIZING_DEFAULT);
    assert_int_equal(figures().statistics.fresh + figures().statistics.packed_files, 0);
    assert_writes_nothing(OPTIMIZING_DEFAULT);
    assert_ok(file_close(file));
}

static atomic_bool cancel;

static void count_down(void *steps_left, const char *stage, uint64_t done, uint64_t total)
{
    (void)stage, (void)done, (void)total;
    if (--*(atomic_int *)steps_left <= 0)
        cancel = true;
}

TEST(runs_that_are_cancelled_ever_later_get_there)
{
    add_files(TEXT_ENGLISH, 40, NOTE_SIZE);
    add_files(TEXT_ENGLISH, 1, 200000);
    struct optimize_options optimizing = OPTIMIZING_DEFAULT;
    int result = -ECANCELED;
    for (int steps = 1; result == -ECANCELED; steps += 7) {
        atomic_int steps_left = steps;
        struct job job = {&steps_left, count_down, .cancel = &cancel};
        cancel = false;
        result = optimize(world.store, &optimizing, &job, &(struct optimize_outcome){0},
                          &(struct sink){0});
    }
    assert_ok(result);
    assert_int_equal(figures().books[METHOD_PAIR], 1);
    assert_writes_nothing(optimizing);
}

TEST(a_recent_file_is_left_a_while)
{
    add_files(TEXT_ENGLISH, 3, NOTE_SIZE);
    struct optimize_options idle = OPTIMIZING_DEFAULT;
    idle.work_filter = (struct work_filter){.thrifty = true, .recent = time(NULL) - 60};
    assert_false(run(idle));
    idle.work_filter.recent += 120;
    assert_true(run(idle));
    assert_int_equal(figures().statistics.packed_files, 3);
}

static struct optimize_options thrifty(void)
{
    return (struct optimize_options){.recipe = {.origin = ORIGIN_AUTO},
                                     .work_filter = {.thrifty = true}};
}

struct packs_figures {
    size_t packs, members;
};

static struct packs_figures count_packs(void)
{
    struct backing_dir backing_dir;
    require(backing_dir_open(world.store, "d", &backing_dir) == 0);
    require(backing_dir_load_packs(&backing_dir, true) == 0);
    struct packs_figures found = {pack_set_count(backing_dir.packs), 0};
    for (size_t i = 0; i < found.packs; i++)
        found.members += pack_set_at(backing_dir.packs, i)->pack->count;
    backing_dir_close(&backing_dir);
    return found;
}

TEST(upkeep_replaces_a_pack_once_half_of_it_is_dead)
{
    add_files(TEXT_RANDOM, 20, 1000);
    run(thrifty());
    for (size_t i = 0; i < 9; i++)
        remove_file(i);
    assert_writes_nothing(thrifty());
    remove_file(9);
    assert_true(run(thrifty()));
    assert_int_equal(count_packs().members, 10);
    remove_file(10);
    assert_true(run(OPTIMIZING_DEFAULT));
    assert_int_equal(count_packs().members, 9);
}

static atomic_ullong packed_bytes;

static int count_packed_bytes(int dir, const char *name, int new_dir, const char *new_name,
                              unsigned flags)
{
    struct stat status;
    if (strncmp(new_name, PACK_NAME, strlen(PACK_NAME)) == 0 && fstatat(dir, name, &status, 0) == 0)
        packed_bytes += (uint64_t)status.st_size;
    return storage_posix.rename(dir, name, new_dir, new_name, flags);
}

TEST(small_packs_are_merged_at_a_bounded_cost)
{
    struct storage counting = storage_posix;
    counting.rename = count_packed_bytes;
    storage = &counting;
    while (world.count < FILES_MAX) {
        add_files(TEXT_RANDOM, 2, 2000);
        run(thrifty());
        assert_in_range(count_packs().packs, 1, 8);
    }
    storage = &storage_posix;
    assert_in_range(packed_bytes, (FILES_MAX - 10) * 2000, 4 * FILES_MAX * 2000);
    run(OPTIMIZING_DEFAULT);
    assert_int_equal(count_packs().packs, 1);
    assert_int_equal(count_packs().members, FILES_MAX);
    assert_writes_nothing(OPTIMIZING_DEFAULT);
}

static atomic_uint pack_reads;

static ssize_t count_pack_reads(int fd, struct buffer out, uint64_t offset)
{
    char link[64], target[PATH_MAX] = "";
    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    pack_reads += readlink(link, target, sizeof target - 1) > 0 && strstr(target, PACK_NAME);
    return storage_posix.read(fd, out, offset);
}

TEST(a_partial_pass_after_one_edit_reads_no_pack)
{
    struct optimize_options idle = thrifty();
    add_files(TEXT_ENGLISH, 20, NOTE_SIZE);
    run(OPTIMIZING_DEFAULT);
    /* As the kernel holds it in a mount. */
    struct node *directory;
    require(node_resolve(world.store, "d", &directory) == 0);
    save(3);
    require(changes_new(&idle.work_filter.changes) == 0);
    idle.work_filter.partial = true;
    changes_note(idle.work_filter.changes, "d");
    changes_begin(idle.work_filter.changes, false);

    struct storage counting = storage_posix;
    counting.read = count_pack_reads;
    storage = &counting;
    assert_true(run(idle));
    assert_int_equal(pack_reads, 0);
    assert_int_equal(figures().statistics.fresh, 0);
    assert_true(pack_reads > 0);
    storage = &storage_posix;
    changes_free(idle.work_filter.changes);
    node_release(world.store, directory, 1);
}

static struct slot slot_of(size_t file)
{
    struct backing_dir backing_dir;
    struct stored_file stored_file;
    struct name stored;
    require(backing_dir_open_parent(world.store, path_of(file).text, &backing_dir, &stored) == 0);
    require(stored_file_open(&backing_dir, stored.text, &stored_file) == 0);
    struct slot slot = stored_file.slot;
    stored_file_close(&stored_file);
    backing_dir_close(&backing_dir);
    return slot;
}

/* An optimized file of one block, for which format 1 came to this verdict. */
static size_t add_old_file(const char *line, enum encoding verdict)
{
    struct sink *text = &world.texts[world.count];
    struct encoded_block block = {0};
    struct file *file;
    for (int i = 0; i < 20; i++)
        sink_printf(text, "%s", line);
    save(world.count);
    assert_ok(extent_encode_block(&(struct block_choices){.parse = PARSE_CHEAPEST},
                                  sink_bytes(text), true, &block));
    block.extent.evidence = encoding_old_verdict(verdict);
    require(open_by_path(world.store, path_of(world.count).text, O_RDWR, &file) == 0);
    assert_ok(file_put_block(file, 0, &block, NULL));
    assert_ok(file_close(file));
    sink_free(&block.payload);
    return world.count++;
}

TEST(old_evidence_is_renewed_by_upkeep_where_it_misleads_and_by_optimize_everywhere)
{
    const char *russian = "\xfd\xf2\xee \xef\xf0\xee\xf1\xf2\xee\xe9 \xf2\xe5\xea\xf1\xf2\n";
    size_t plain = add_old_file("plain words\n", ENCODING_UTF8);
    assert_ok(gather_by_path(world.store, "d"));
    size_t misread[] = {add_old_file(russian, ENCODING_WINDOWS_1252),
                        add_old_file("\x1b$B$3$l$O$K$[$s$4$G$9\x1b(B\n", ENCODING_UTF8), 0};
    assert_ok(gather_by_path(world.store, "d"));
    misread[2] = add_old_file(russian, ENCODING_WINDOWS_1252);
    assert_ok(link_by_path(world.store, path_of(misread[2]).text, "linked"));
    struct slot before[] = {slot_of(misread[0]), slot_of(misread[1]), slot_of(misread[2])};

    assert_true(run(thrifty()));
    for (size_t i = 0; i < COUNT_OF(misread); i++) {
        struct slot after = slot_of(misread[i]);
        assert_true(encoding_in(i == 1 ? ENCODING_ISO_2022_JP : ENCODING_WINDOWS_1251,
                                encoding_candidates(after.root.evidence)));
        assert_true(version_equals(&after.identity.version, &before[i].identity.version));
        assert_int_equal(after.root.checksum, before[i].root.checksum);
    }
    assert_true(encoding_is_old(slot_of(plain).root.evidence));
    assert_writes_nothing(thrifty());
    assert_true(run(OPTIMIZING_DEFAULT));
    assert_false(encoding_is_old(slot_of(plain).root.evidence));
    assert_writes_nothing(OPTIMIZING_DEFAULT);
}

#define IN_A_STORE(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_A_STORE(each_kind_gets_a_codebook_and_a_second_run_writes_nothing),
        IN_A_STORE(little_text_gets_no_codebook_until_more_has_come),
        IN_A_STORE(more_of_the_same_takes_the_old_codebook),
        IN_A_STORE(deleting_everything_leaves_no_pack_and_no_codebook_in_use),
        IN_A_STORE(a_chosen_method_stays_until_another_is_chosen),
        IN_A_STORE(near_duplicates_take_a_grammar_and_can_leave_it),
        IN_A_STORE(a_grammar_is_built_again_for_near_duplicates_that_were_saved_again),
        IN_A_STORE(grammars_do_not_pile_up),
        IN_A_STORE(codebooks_do_not_pile_up),
        IN_A_STORE(retraining_leaves_no_trace_of_deleted_text),
        IN_A_STORE(retraining_makes_the_summary_anew),
        IN_A_STORE(retraining_says_when_an_old_codebook_is_held_on_to),
        IN_A_STORE(an_open_file_is_recoded_where_it_is),
        IN_A_STORE(runs_that_are_cancelled_ever_later_get_there),
        IN_A_STORE(a_recent_file_is_left_a_while),
        IN_A_STORE(old_evidence_is_renewed_by_upkeep_where_it_misleads_and_by_optimize_everywhere),
        IN_A_STORE(upkeep_replaces_a_pack_once_half_of_it_is_dead),
        IN_A_STORE(small_packs_are_merged_at_a_bounded_cost),
        IN_A_STORE(a_partial_pass_after_one_edit_reads_no_pack),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
