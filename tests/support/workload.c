#include "tests/support/workload.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/bulk/copy/import.h"
#include "fs/bulk/optimize/optimize.h"
#include "fs/searcher/searcher.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/view.h"
#include "tests/support/planted.h"
#include "tests/support/unit.h"

#define MARKER "quokka"

/* The first two can get a conflict, whose names are the two before the directory's. */
enum place { B, D_E, C, D_A, D_F, A, OLD, D_OLD, B_CONFLICT, D_E_CONFLICT, D, PLACES };
enum { CONFLICTS = 2 };

static char conflict_paths[CONFLICTS][NAME_MAX + sizeof "d/"];
static const char *const paths[PLACES] = {
    "b", "d/e", "c", "d/a", "d/f", "a", "old", "d/old", conflict_paths[0], conflict_paths[1], "d"};

static struct {
    struct store *store;
    const struct disk_faults *faults;
    uint64_t seed;
    bool has_conflict[CONFLICTS];
    struct sink text;
} run;

static struct member conflict_of(enum place place)
{
    /* So old that the file which is there keeps the name. */
    return foreign_member(place == B ? "b" : "e", place, 2);
}

static size_t file_at(enum place place)
{
    return timeline_tree().files[place];
}

static bool exists(enum place place)
{
    struct stat status;
    disk_pause(true);
    int error = stat_by_path(run.store, paths[place], &status);
    disk_pause(false);
    assert_true(error == 0 || error == -ENOENT);
    return !error;
}

static uint64_t sum_at(enum place place)
{
    disk_pause(true);
    assert_ok(read_by_path(run.store, paths[place], &run.text));
    disk_pause(false);
    return checksum(sink_bytes(&run.text));
}

static size_t add_file(enum place place, mode_t mode)
{
    struct past_tree tree = timeline_tree();
    tree.files[place] = timeline_new_file();
    tree.modes[place] = mode;
    timeline_add_tree(&tree);
    return tree.files[place];
}

/* An operation that the tree allows fails only on a failing disk. Returns whether it was done. */
static bool is_done(int error, bool possible)
{
    if (!possible)
        assert_int_not_equal(error, 0);
    else if (disk_calls() <= run.faults->first || run.faults->count == 0)
        assert_ok(error);
    return error == 0;
}

static bool has_parent(enum place place)
{
    return !strchr(paths[place], '/') || file_at(D);
}

static struct bytes text_up_to(size_t limit)
{
    size_t size = 1 + random_below(&run.seed, limit);
    run.text.size = 0;
    text_generate(random_below(&run.seed, 6) ? TEXT_ENGLISH : TEXT_RANDOM, size, &run.seed,
                  &run.text);
    if (random_below(&run.seed, 2))
        sink_printf(&run.text, MARKER);
    return sink_bytes(&run.text);
}

static struct bytes any_text(void)
{
    static const size_t sizes[] = {40, 3000, 3000, 20000, 20000, 140000};
    return text_up_to(sizes[random_below(&run.seed, COUNT_OF(sizes))]);
}

static int count_hit(void *hits, struct bytes path, uint64_t lines)
{
    (void)path, (void)lines;
    ++*(size_t *)hits;
    return 0;
}

void workload_check_search(struct store *store, const struct inventory *inventory)
{
    struct term term = {TERM_BYTES, bytes_of_string(MARKER)};
    struct search search = {"", &term, 1, .caller = &(struct caller){0}};
    struct searcher *searcher;
    size_t hits = 0, expected = 0;
    for (size_t i = 0; i < inventory->count; i++) {
        if (inventory->entries[i].size == 0)
            continue;
        assert_ok(read_by_path(store, inventory->entries[i].path, &run.text));
        expected += memmem(run.text.data, run.text.size, MARKER, strlen(MARKER)) != NULL;
    }
    assert_ok(searcher_new(store, 0, &searcher));
    assert_ok(searcher_run(searcher, &search, &(struct listener){&hits, .on_file = count_hit}));
    searcher_free(searcher);
    assert_int_equal(hits, expected);
}

/* For when no file is open. */
static void check_store_now(bool searches)
{
    struct inventory now;
    disk_pause(true);
    inventory_take(run.store, &now);
    if (!timeline_is_current(&now)) {
        inventory_print(&now);
        fail_msg("wrong tree after %zu changes; call %zu failed", disk_moment(), run.faults->first);
    }
    if (searches)
        workload_check_search(run.store, &now);
    disk_pause(false);
    timeline_begin_step();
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

/* Takes the file's present text in run.text. */
static void change(struct file *file)
{
    size_t size = run.text.size, offset = random_below(&run.seed, size + 1);
    size_t pick = random_below(&run.seed, 6);
    if (pick == 0)
        file_truncate(file, random_below(&run.seed, 2 * size + 2));
    else if (pick == 1)
        file_allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, 70000);
    else
        file_write(file, pick == 2 ? offset : size, any_text());
}

static void edit_open_file(struct file *file, enum place place)
{
    size_t number = file_at(place);
    timeline_add_text(number, sum_at(place));
    for (size_t n = 1 + random_below(&run.seed, 2); n > 0; n--) {
        change(file);
        timeline_add_text(number, sum_at(place));
        if (random_below(&run.seed, 4) == 0 && is_done(file_commit(file, true), true))
            timeline_promise(number, true);
        /* Upkeep also meets files that are open and half written. */
        if (random_below(&run.seed, 16) == 0) {
            run_optimize();
            assert_int_equal(sum_at(place), timeline_text(number));
        }
    }
}

static void edit(enum place place, int flags)
{
    struct file *file;
    bool done = is_done(open_by_path(run.store, paths[place], O_RDWR | O_CREAT | flags, &file),
                        has_parent(place));
    if (!file_at(place) && exists(place))
        add_file(place, S_IFREG | 0644);
    if (done) {
        edit_open_file(file, place);
        done = is_done(file_close(file), true);
    }
    if (!done && file_at(place)) {
        uint64_t sum = sum_at(place);
        assert_true(timeline_may_revert_to(file_at(place), sum) || (flags && run.text.size == 0));
        timeline_add_text(file_at(place), sum);
    }
}

static void sync_file(enum place place)
{
    struct file *file;
    if (!is_done(open_by_path(run.store, paths[place], O_RDONLY, &file), file_at(place)))
        return;
    if (is_done(file_commit(file, true), true))
        timeline_promise(file_at(place), true);
    file_close(file);
}

static void copy_place(struct past_tree *tree, enum place to, const struct past_tree *old,
                       enum place from)
{
    tree->files[to] = old->files[from];
    tree->modes[to] = old->modes[from];
}

static void move(enum place from, enum place to, unsigned flags)
{
    struct past_tree old = timeline_tree(), tree = old;
    bool possible = old.files[from] && has_parent(to) && (old.files[to] || !flags);
    if (!is_done(rename_by_path(run.store, paths[from], paths[to], flags), possible) ||
        old.files[from] == old.files[to])
        return;
    copy_place(&tree, to, &old, from);
    copy_place(&tree, from, &old, to);
    tree.files[from] = flags ? tree.files[from] : 0;
    timeline_add_tree(&tree);
    /* Programs save so, without a sync. */
    if (old.files[to])
        timeline_promise(old.files[from], true);
}

static void add_link(enum place from, enum place to)
{
    struct past_tree tree = timeline_tree();
    bool possible = tree.files[from] && has_parent(to) && !tree.files[to];
    if (!is_done(link_by_path(run.store, paths[from], paths[to]), possible))
        return;
    copy_place(&tree, to, &tree, from);
    timeline_add_tree(&tree);
}

static void change_mode(enum place place)
{
    struct past_tree tree = timeline_tree();
    mode_t mode = tree.modes[place] ^ (random_below(&run.seed, 2) ? S_IROTH : S_IXUSR);
    if (!is_done(chmod_by_path(run.store, paths[place], mode & ALLPERMS), tree.files[place]))
        return;
    for (size_t i = 0; i < PLACES; i++)
        tree.modes[i] = tree.files[i] == tree.files[place] ? mode : tree.modes[i];
    timeline_add_tree(&tree);
}

static void remove_place(enum place place)
{
    struct past_tree tree = timeline_tree();
    bool possible = tree.files[place];
    for (enum place each = 0; place == D && each < D; each++)
        possible &= !tree.files[each] || !strchr(paths[each], '/');
    bool done = is_done(remove_by_path(run.store, paths[place], place == D), possible);
    if (!done && exists(place))
        return;
    tree.files[place] = 0;
    /* Without room to make a file of its conflict, that takes the name. */
    if (run.faults->error == -ENOSPC && (int)place < CONFLICTS && exists(place)) {
        copy_place(&tree, place, &tree, B_CONFLICT + place);
        tree.files[B_CONFLICT + place] = 0;
    }
    timeline_add_tree(&tree);
}

static void remake_directory(void)
{
    for (enum place place = 0; place < PLACES; place++) {
        if (paths[place][0] == 'd')
            remove_place(place);
        check_store_now(false);
    }
    if (is_done(make_directory(run.store, paths[D]), !file_at(D)))
        add_file(D, S_IFDIR | 0755);
}

static void checkpoint(void)
{
    if (is_done(store_checkpoint(run.store), true))
        timeline_promise(0, true);
}

/* A sync tool brings another version of a name. That is not densefs's doing, so it never fails. */
static void bring_conflict(enum place place)
{
    if (run.has_conflict[place] || !file_at(place) ||
        timeline_text(file_at(place)) == checksum(bytes_of("", 0)))
        return;
    disk_pause(true);
    checkpoint();
    plant_member(run.store, place == B ? "" : "d", conflict_of(place), text_up_to(3000));
    size_t file = add_file(B_CONFLICT + place, S_IFREG | 0644);
    timeline_add_text(file, checksum(sink_bytes(&run.text)));
    run.has_conflict[place] = true;
}

enum action {
    EDIT,
    REWRITE,
    SYNC,
    MOVE,
    EXCHANGE,
    LINK,
    CHMOD,
    REMOVE,
    CHECKPOINT,
    GATHER,
    REPACK,
    OPTIMIZE,
    CONFLICT,
    REMAKE
};

struct workload_step {
    enum action action;
    enum place from, to;
};

static void take_step(struct workload_step step)
{
    const char *directory = strchr(paths[step.from], '/') ? "d" : "";
    switch (step.action) {
    case EDIT:
    case REWRITE:
        edit(step.from, step.action == REWRITE ? O_TRUNC : 0);
        break;
    case SYNC:
        sync_file(step.from);
        break;
    case MOVE:
    case EXCHANGE:
        move(step.from, step.to, step.action == EXCHANGE ? RENAME_EXCHANGE : 0);
        break;
    case LINK:
        add_link(step.from, step.to);
        break;
    case CHMOD:
        change_mode(step.from);
        break;
    case REMOVE:
        remove_place(step.from);
        break;
    case CHECKPOINT:
        checkpoint();
        break;
    case GATHER:
    case REPACK:
        is_done((step.action == GATHER ? gather_by_path : repack_by_path)(run.store, directory),
                has_parent(step.from));
        break;
    case OPTIMIZE:
        check_store_now(true);
        run_optimize();
        break;
    case CONFLICT:
        bring_conflict((enum place)(step.from % CONFLICTS));
        break;
    case REMAKE:
        remake_directory();
    }
    check_store_now(step.action == OPTIMIZE);
}

/* It starts with members at the places before A, and files of format 1 at OLD and D_OLD. */
static const struct workload_step script[] = {
    {EDIT, .from = OLD},
    {MOVE, D_OLD, D_F}, /* onto a member, with a new header and nothing else to write */
    {CHMOD, .from = B},
    {GATHER, .from = B}, /* a version in each of two packs */
    {LINK, C, A},
    {REMOVE, .from = C}, /* a loose file and its member */
    {CONFLICT, .from = D_E},
    {REPACK, .from = D_E},
    {EDIT, .from = D_E}, /* makes a file of the conflict */
    {REWRITE, .from = C},
    {GATHER, .from = C},
    {SYNC, .from = C},   /* a member whose loose file was never synced */
    {MOVE, C, D_A},      /* a member onto a member */
    {REMOVE, .from = B}, /* both versions */
    {REPACK, .from = D_A},
    {EXCHANGE, D_A, D_F},
    {GATHER, .from = D_A},
    {.action = REMAKE}, /* tombstones, each pack's last member, and the directory */
    {EDIT, .from = B},
    {EDIT, .from = D_E},
};

/* A conflict's name is only used once the conflict has come. */
static enum place any_place(void)
{
    enum place place = (enum place)random_below(&run.seed, D);
    return place < B_CONFLICT || run.has_conflict[place - B_CONFLICT] ? place : place - B_CONFLICT;
}

static struct workload_step any_step(void)
{
    static const enum action actions[] = {
        EDIT,   EDIT,   EDIT,   EDIT,   EDIT,     REWRITE,  REWRITE,    REWRITE, REWRITE, SYNC,
        MOVE,   MOVE,   MOVE,   LINK,   EXCHANGE, CHMOD,    CHECKPOINT, REMOVE,  REMOVE,  GATHER,
        GATHER, GATHER, REPACK, REPACK, OPTIMIZE, OPTIMIZE, CONFLICT,   CONFLICT};
    enum action action = actions[random_below(&run.seed, COUNT_OF(actions))];
    enum place from = any_place();
    return (struct workload_step){action, from, any_place()};
}

static struct scratch make_source(uint64_t sums[PLACES])
{
    struct scratch source = scratch_new();
    int root = open(source.path, O_RDONLY);
    assert_ok(mkdirat(root, paths[D], 0755));
    for (enum place place = 0; place < A; place++) {
        int fd = storage_posix.create(root, paths[place], 0644);
        assert_ok(storage_posix.write(fd, text_up_to(place == D_F ? 140000 : 20000), 0));
        sums[place] = checksum(sink_bytes(&run.text));
        close(fd);
    }
    close(root);
    return source;
}

/* What a failing disk has kept out is missing or, if it was begun, empty. */
static void import(void)
{
    uint64_t sums[PLACES] = {0};
    struct scratch source = make_source(sums);
    struct import_options importing = {open(source.path, O_RDONLY), {.origin = ORIGIN_AUTO}, NULL};
    struct import_totals imported = {0};
    struct job job = {0};
    struct sink why = {0};
    struct past_tree tree = {.partial = true};
    struct inventory now;
    is_done(import_tree(run.store, &importing, &job, &imported, &why), true);
    close(importing.source);
    sink_free(&why);
    scratch_remove(&source);
    disk_pause(true);
    make_directory(run.store, paths[D]);
    for (enum place place = OLD; place <= D_OLD; place++) {
        text_up_to(3000);
        if (place == D_OLD)
            memset(run.text.data, 0, run.text.size);
        sums[place] = checksum(sink_bytes(&run.text));
        plant_format1_file(run.store, paths[place], sink_bytes(&run.text));
    }
    inventory_take(run.store, &now);
    for (enum place place = 0; place < PLACES; place++) {
        const struct inventory_entry *entry = inventory_find(&now, paths[place]);
        tree.files[place] = entry ? timeline_new_file() : 0;
        tree.modes[place] = entry ? entry->mode : 0;
        if (entry && entry->size > 0)
            timeline_add_text(tree.files[place], sums[place]);
    }
    timeline_add_tree(&tree);
    check_store_now(false);
}

size_t workload_run(uint64_t seed, size_t random_steps, const struct disk_faults *faults,
                    const struct scratch *scratch)
{
    umask(022);
    run.seed = seed;
    run.faults = faults;
    for (enum place place = 0; (int)place < CONFLICTS; place++) {
        struct member member = conflict_of(place);
        snprintf(conflict_paths[place], sizeof conflict_paths[0], "%s%s", place == B ? "" : "d/",
                 conflict_name(&member).text);
        run.has_conflict[place] = false;
    }
    timeline_start(paths, PLACES);
    disk_attach(scratch, faults);
    disk_pause(true);
    require((run.store = store_at(scratch, STORE_ADOPT)));
    disk_pause(false);
    size_t born = disk_moment();
    import();
    for (size_t i = 0; i < COUNT_OF(script) + random_steps; i++)
        take_step(i < COUNT_OF(script) ? script[i] : any_step());
    if (is_done(store_close(run.store), true))
        timeline_promise(0, true);
    disk_detach();
    return born;
}

void workload_forget(void)
{
    sink_free(&run.text);
}
