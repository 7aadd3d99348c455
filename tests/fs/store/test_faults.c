/* Runs a seeded mix of every kind of operation, upkeep's too, on a disk that records and fails.
 * Whatever the disk does, each file must afterwards hold a state that it once had, and no older
 * than it was promised. FAULT_ROUNDS=N in the environment runs N seeds of each test, and an
 * argument picks tests by a pattern. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/bulk/copy/import.h"
#include "fs/bulk/optimize/optimize.h"
#include "fs/searcher/searcher.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "tests/support/disk.h"
#include "tests/support/unit.h"

#define STEPS 60
#define STATES_MAX 4096
#define FILES_MAX 64
#define NEVER SIZE_MAX
/* Half of all writes end in this, so that a search has both hits and misses. */
#define MARKER "quokka"

static const char *const paths[] = {"a", "b", "c", "d/a", "d/e", "d/f"};

/* One state of one file. Times are moments of the disk. */
struct state {
    ino_t inode;
    uint64_t sum;
    size_t begun, closed, synced;
};

static struct {
    struct store *store;
    uint64_t seed;
    size_t step_begun;
    struct state states[STATES_MAX];
    size_t count;
    struct sink text;
} run;

static struct state *latest_state(ino_t inode)
{
    for (size_t i = run.count; i-- > 0;)
        if (run.states[i].inode == inode)
            return &run.states[i];
    return NULL;
}

static struct state *add_state(ino_t inode, struct bytes text)
{
    struct state *latest = latest_state(inode);
    if (latest && latest->sum == checksum(text))
        return latest;
    require(run.count < STATES_MAX);
    run.states[run.count] = (struct state){inode, checksum(text), run.step_begun, NEVER, NEVER};
    return &run.states[run.count++];
}

/* Notes what an open file shows now. A file that is new to us began empty. */
static struct state *observe(struct file *file)
{
    struct stat status;
    disk_pause(true);
    assert_ok(node_stat(run.store, file_node(file), &status));
    assert_ok(read_whole(file, &run.text));
    disk_pause(false);
    if (!latest_state(status.st_ino))
        add_state(status.st_ino, bytes_of("", 0));
    return add_state(status.st_ino, sink_bytes(&run.text));
}

/* Notes what every file holds, none being open. Unless `may_differ`, that is what it last held. */
static void observe_all(bool may_differ, bool synced)
{
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct file *file;
        disk_pause(true);
        int error = open_by_path(run.store, paths[i], O_RDONLY, &file);
        disk_pause(false);
        if (error == -ENOENT)
            continue;
        assert_ok(error);
        size_t known = run.count;
        struct state *state = observe(file);
        assert_true(may_differ || run.count == known);
        state->closed = MIN(state->closed, disk_moment());
        state->synced = synced ? MIN(state->synced, disk_moment()) : state->synced;
        file_close(file);
    }
}

static const char *any_path(void)
{
    return paths[random_below(&run.seed, COUNT_OF(paths))];
}

static struct bytes any_text(void)
{
    static const size_t sizes[] = {40, 3000, 3000, 20000, 20000, 140000};
    size_t size = 1 + random_below(&run.seed, sizes[random_below(&run.seed, COUNT_OF(sizes))]);
    run.text.size = 0;
    text_generate(random_below(&run.seed, 6) ? TEXT_ENGLISH : TEXT_RANDOM, size, &run.seed,
                  &run.text);
    if (random_below(&run.seed, 2))
        sink_printf(&run.text, MARKER);
    return sink_bytes(&run.text);
}

static void change(struct file *file)
{
    size_t size = run.text.size, offset = random_below(&run.seed, size + 1);
    switch (random_below(&run.seed, 6)) {
    case 0:
        file_truncate(file, random_below(&run.seed, 2 * size + 2));
        break;
    case 1:
        file_allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, 70000);
        break;
    case 2:
        file_write(file, offset, any_text());
        break;
    default:
        file_write(file, size, any_text());
    }
}

static int count_hit(void *hits, struct bytes path, uint64_t lines)
{
    (void)path, (void)lines;
    ++*(size_t *)hits;
    return 0;
}

static size_t count_markers(struct store *store)
{
    struct term term = {TERM_BYTES, bytes_of_string(MARKER)};
    struct search search = {"", &term, 1, .caller = &(struct caller){0}};
    struct searcher *searcher;
    size_t hits = 0;
    disk_pause(true);
    assert_ok(searcher_new(store, 0, &searcher));
    assert_ok(searcher_run(searcher, &search, &(struct listener){&hits, .on_file = count_hit}));
    searcher_free(searcher);
    disk_pause(false);
    return hits;
}

static void run_optimize(void)
{
    static const enum method methods[] = {METHOD_AUTO, METHOD_PAIR, METHOD_WORD, METHOD_GRAMMAR};
    struct optimize_options optimizing = OPTIMIZING_DEFAULT;
    struct optimize_outcome done;
    struct job job = {0};
    struct sink why = {0};
    optimizing.retrain = random_below(&run.seed, 2);
    optimizing.recipe.method = methods[random_below(&run.seed, COUNT_OF(methods))];
    optimizing.recipe.origin =
        optimizing.recipe.method == METHOD_AUTO ? ORIGIN_AUTO : ORIGIN_CHOSEN;
    optimize(run.store, &optimizing, &job, &done, &why);
    sink_free(&why);
}

static void edit(void)
{
    struct file *file;
    int flags = O_RDWR | O_CREAT | (random_below(&run.seed, 2) ? O_TRUNC : 0);
    if (open_by_path(run.store, any_path(), flags, &file) != 0)
        return;
    observe(file);
    for (size_t n = 1 + random_below(&run.seed, 2); n > 0; n--) {
        change(file);
        struct state *state = observe(file);
        if (random_below(&run.seed, 4) == 0 && file_commit(file, true) == 0)
            state->closed = state->synced = MIN(state->synced, disk_moment());
        /* Upkeep also meets files that are open and half written. */
        if (random_below(&run.seed, 16) == 0) {
            run_optimize();
            assert_ptr_equal(observe(file), state);
        }
    }
    uint64_t sum = observe(file)->sum;
    struct node *node = file_node(file);
    node_hold(run.store, node);
    bool saved = file_close(file) == 0;
    disk_pause(true);
    assert_ok(file_open(run.store, node, O_RDONLY, &file));
    assert_true(observe(file)->sum == sum || !saved);
    file_close(file);
    node_release(run.store, node, 1);
}

static void take_step(void)
{
    size_t pick = random_below(&run.seed, 20);
    const char *from = any_path(), *to = any_path();
    bool synced = false;
    run.step_begun = disk_moment();
    if (pick < 10)
        edit();
    else if (pick < 12)
        rename_by_path(run.store, from, to, random_below(&run.seed, 4) ? 0 : RENAME_EXCHANGE);
    else if (pick == 12)
        link_by_path(run.store, from, to);
    else if (pick < 15)
        remove_by_path(run.store, from, false);
    else if (pick == 15)
        synced = store_checkpoint(run.store) == 0;
    else if (pick < 18)
        gather_by_path(run.store, pick % 2 ? "d" : "");
    else {
        size_t hits = count_markers(run.store);
        run_optimize();
        assert_int_equal(count_markers(run.store), hits);
    }
    observe_all(pick < 10, synced);
}

static void import(const struct scratch *source)
{
    struct import_options importing = {open(source->path, O_RDONLY), {.origin = ORIGIN_AUTO}, NULL};
    struct import_totals imported = {0};
    struct job job = {0};
    struct sink why = {0};
    import_tree(run.store, &importing, &job, &imported, &why);
    close(importing.source);
    sink_free(&why);
    observe_all(true, false);
}

static struct scratch make_source(void)
{
    struct scratch source = scratch_new();
    int root = open(source.path, O_RDONLY);
    assert_ok(mkdirat(root, "d", 0755));
    for (size_t i = 1; i < COUNT_OF(paths); i++) {
        int fd = storage_posix.create(root, paths[i], 0644);
        assert_ok(storage_posix.write(fd, any_text(), 0));
        close(fd);
    }
    close(root);
    return source;
}

/* Returns the moment from which the store exists. */
static size_t run_scenario(uint64_t seed, size_t steps, const struct disk_faults *faults,
                           const struct scratch *scratch)
{
    run.seed = seed;
    run.count = run.step_begun = 0;
    struct scratch source = make_source();
    disk_attach(scratch, faults);
    disk_pause(true);
    require((run.store = store_at(scratch, STORE_ADOPT)));
    disk_pause(false);
    size_t born = disk_moment();
    import(&source);
    make_directory(run.store, "d");
    for (size_t i = 0; i < steps; i++)
        take_step();
    if (store_close(run.store) == 0)
        for (size_t i = 0; i < run.count; i++)
            if (&run.states[i] == latest_state(run.states[i].inode))
                run.states[i].synced = MIN(run.states[i].synced, disk_moment());
    disk_detach();
    scratch_remove(&source);
    return born;
}

struct image {
    size_t moment, count;
    uint64_t seed;
    struct {
        char path[8];
        ino_t inode;
    } files[FILES_MAX];
};

static void note_file(void *context, const char *path, ino_t inode)
{
    struct image *image = context;
    if (strstr(path, INNER_NAME))
        return;
    require(image->count < FILES_MAX);
    snprintf(image->files[image->count].path, sizeof image->files[0].path, "%s", path);
    image->files[image->count++].inode = inode;
}

static bool is_allowed(const struct image *image, ino_t inode, struct bytes text)
{
    bool allowed = text.size == 0;
    for (size_t i = 0; i < run.count; i++) {
        const struct state *state = &run.states[i];
        if (state->inode != inode || state->begun > image->moment)
            continue;
        if ((image->seed == 0 ? state->closed : state->synced) <= image->moment)
            allowed = false;
        allowed |= state->sum == checksum(text);
    }
    return allowed;
}

static void verify_files(struct store *store, const struct image *image)
{
    size_t expected = 0;
    for (size_t i = 0; i < image->count; i++) {
        int error = read_by_path(store, image->files[i].path, &run.text);
        if (error || !is_allowed(image, image->files[i].inode, sink_bytes(&run.text)))
            fail_msg("%s after %zu changes, cut %d: error %d, %zu bytes", image->files[i].path,
                     image->moment, (int)image->seed, error, run.text.size);
        expected += memmem(run.text.data, run.text.size, MARKER, strlen(MARKER)) != NULL;
    }
    assert_int_equal(count_markers(store), expected);
}

/* A reader must see the right thing before recovery, and all must be sound after it. */
static void verify_cut(size_t moment, uint64_t seed)
{
    struct image image = {.moment = moment, .seed = seed};
    struct scratch scratch = scratch_new();
    disk_cut_power(moment, seed, &scratch, note_file, &image);
    for (enum store_mode mode = STORE_READ; mode <= STORE_WRITE; mode++) {
        struct store *store = store_at(&scratch, mode);
        require(store);
        verify_files(store, &image);
        if (mode == STORE_WRITE && count_damage(store) != 0)
            fail_msg("damage after %zu changes, cut %d", moment, (int)seed);
        assert_ok(store_close(store));
    }
    scratch_remove(&scratch);
}

static uint64_t rounds(void)
{
    const char *wanted = getenv("FAULT_ROUNDS");
    return wanted ? strtoull(wanted, NULL, 10) : 1;
}

static void cut_at_every_call(bool kill, bool no_punch)
{
    size_t cuts = 0;
    for (uint64_t round = 0; round < rounds(); round++) {
        struct scratch scratch = scratch_new();
        uint64_t seed = 4 * round + 2 * kill + no_punch;
        size_t moment =
            run_scenario(seed, STEPS, &(struct disk_faults){.no_punch = no_punch}, &scratch);
        for (; moment <= disk_moment(); moment++, cuts++)
            verify_cut(moment, kill ? 0 : 1 + moment + round);
        scratch_remove(&scratch);
    }
    print_message("%zu cuts\n", cuts);
}

TEST(power_cut_at_every_call_keeps_what_was_synced)
{
    cut_at_every_call(false, false);
}

TEST(power_cut_at_every_call_keeps_what_was_synced_without_hole_punching)
{
    cut_at_every_call(false, true);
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
    for (uint64_t round = 0; round < rounds(); round++) {
        struct disk_faults faults = {round % STRIDE, count, error, round / STRIDE % 2};
        for (bool reached = true; reached; faults.first += STRIDE, runs++) {
            struct scratch scratch = scratch_new();
            run_scenario(7 + round / STRIDE, STEPS / 2, &faults, &scratch);
            reached = disk_calls() > faults.first;
            verify_cut(disk_moment(), 0);
            verify_cut(disk_moment(), 1 + faults.first);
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
    static const char *const names[] = {"", "directory", "closed", "open"};
    struct scratch scratch = scratch_new();
    struct store *store = store_at(&scratch, STORE_ADOPT);
    struct file *file;
    require(store);
    assert_ok(make_directory(store, "directory"));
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
    sink_free(&run.text);
    return 0;
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(power_cut_at_every_call_keeps_what_was_synced),
        cmocka_unit_test(power_cut_at_every_call_keeps_what_was_synced_without_hole_punching),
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
