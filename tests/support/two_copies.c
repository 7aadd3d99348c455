#include "tests/support/two_copies.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/bulk/optimize/optimize.h"
#include "tests/support/sync_tools.h"
#include "tests/support/unit.h"

#define FIRST_FILES 12
#define EDITS_MAX 64
#define SECONDS_BETWEEN_EDITS 10
#define FIRST_EDIT_TIME 1700000000
#define CONFLICT_MARK ".conflict-"
#define CONFLICT_LENGTH (sizeof CONFLICT_MARK "01234567" - 1)

/* Few, so that the copies often meet on one. The first DIRECTORIES_AT_FIRST exist from the start.
 */
static const char *const directories[] = {"", "d", "e", "d/s", "g", "e/s"};
#define DIRECTORIES_AT_FIRST 3
static const char *const names[] = {"a.txt", "b.txt", "c.txt", "k", "m.md"};

void two_copies_tell(struct two_copies *two, const char *format, ...)
{
    char line[3 * SHORT_PATH];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    sink_put(&two->story, line, strlen(line));
    sink_put(&two->story, "\n", 1);
}

static void tell_view(struct two_copies *two, const char *title, const struct sighting *view)
{
    two_copies_tell(two, "%s", title);
    for (const struct shown *each = view->entries; each < view->entries + view->count; each++) {
        char edits[4 * EDITS_MAX] = "";
        for (int i = 0; i < EDITS_MAX; i++) {
            if (each->edits >> i & 1)
                snprintf(edits + strlen(edits), sizeof edits - strlen(edits), " %d", i);
        }
        if (!S_ISDIR(each->mode))
            two_copies_tell(two, "    %s in %s:%s %s", each->path.text, each->backing.text, edits,
                            each->error ? describe(each->error) : "");
    }
}

void two_copies_fail(struct two_copies *two, const char *what, const char *path)
{
    for (struct twinned_copy *copy = two->copies; copy < two->copies + 2; copy++) {
        tell_view(two, copy->folder.scratch.path, &copy->view);
        tell_view(two, "its twin", &copy->plain_view);
    }
    printf("%.*s%s: %s\n", (int)two->story.size, (char *)two->story.data, path, what);
    fail_msg("%s: %s", path, what);
    abort();
}

static bool is_known(const struct two_copies *two, const char *path, uint64_t text)
{
    const struct shown *known = LIST_ITEMS(two->known, struct shown);
    for (size_t i = 0; i < LIST_COUNT(two->known, struct shown); i++) {
        if (known[i].text == text && strcmp(known[i].path.text, path) == 0)
            return true;
    }
    return false;
}

bool two_copies_know(const struct two_copies *two, const struct shown *shown)
{
    struct short_path path = shown->path;
    while (!is_known(two, path.text, shown->text)) {
        char *mark = NULL;
        for (char *at = path.text; (at = strstr(at, CONFLICT_MARK)); at++)
            mark = at;
        if (!mark)
            return false;
        memmove(mark, mark + CONFLICT_LENGTH, strlen(mark + CONFLICT_LENGTH) + 1);
    }
    return true;
}

static void learn(struct two_copies *two, struct short_path path, uint64_t text)
{
    if (!is_known(two, path.text, text))
        assert_ok(LIST_ADD(two->known, struct shown, path, .text = text));
}

static void take_views(struct twinned_copy *copy)
{
    sighting_take(&copy->folder, &copy->view);
    sighting_take(&copy->plain, &copy->plain_view);
}

void twinned_copy_look(struct twinned_copy *copy)
{
    require(copy->folder.store = store_at(&copy->folder.scratch, STORE_READ));
    take_views(copy);
}

void twinned_copy_close(struct twinned_copy *copy)
{
    assert_ok(store_close(copy->folder.store));
    copy->folder.store = NULL;
}

/* An action takes the user's entries in copy->view to what they should become. */

static void expect_gone(struct two_copies *two, struct sighting *view, const char *path)
{
    const struct shown *found = sighting_find(view, path);
    if (found) {
        two->given_up |= found->edits;
        view->entries[found - view->entries] = view->entries[--view->count];
    }
}

static void expect_new(struct sighting *view, struct shown shown)
{
    require(view->count < SHOWN_MAX);
    view->entries[view->count++] = shown;
}

static void confirm(struct two_copies *two, struct twinned_copy *copy)
{
    struct sighting *expected = malloc(sizeof *expected);
    require(expected);
    *expected = copy->view;
    take_views(copy);
    for (size_t i = 0; i < copy->view.count; i++) {
        const struct shown *got = &copy->view.entries[i],
                           *wanted = sighting_find(expected, got->path.text);
        if (!wanted || wanted->text != got->text || wanted->mode != got->mode)
            two_copies_fail(two, wanted ? "has changed" : "has appeared", got->path.text);
        if (S_ISREG(got->mode) && !got->error)
            learn(two, got->path, got->text);
    }
    for (size_t i = 0; i < expected->count; i++) {
        if (!sighting_find(&copy->view, expected->entries[i].path.text))
            two_copies_fail(two, "has gone", expected->entries[i].path.text);
    }
    free(expected);
}

static const char *any_directory(struct two_copies *two)
{
    return directories[random_below(&two->seed, COUNT_OF(directories))];
}

/* A copy and its twin drift apart, as the store keeps more. It is the same run on both only where a
 * path has the same in both, or nothing in either. */
static bool is_alike(const struct twinned_copy *copy, const char *path)
{
    const struct shown *own = sighting_find(&copy->view, path),
                       *twin = sighting_find(&copy->plain_view, path);
    return own && twin ? own->text == twin->text && !own->error : !own && !twin;
}

static bool has_directory(const struct twinned_copy *copy, const char *path)
{
    return !*path || (sighting_find(&copy->view, path) && is_alike(copy, path));
}

/* Nobody can tell which names are free beside a pack that cannot be read. */
static bool is_beside_fault(const struct twinned_copy *copy, const char *path)
{
    const char *slash = strrchr(path, '/');
    size_t length = slash ? (size_t)(slash + 1 - path) : 0;
    for (size_t i = 0; i < copy->view.count; i++) {
        const struct shown *each = &copy->view.entries[i];
        if (each->mode == 0 && strncmp(each->path.text, path, length) == 0 &&
            !strchr(each->path.text + length, '/'))
            return true;
    }
    return false;
}

static struct short_path any_place(struct two_copies *two, const struct twinned_copy *copy)
{
    const char *directory = any_directory(two);
    while (!has_directory(copy, directory))
        directory = any_directory(two);
    return short_path_of(directory, names[random_below(&two->seed, COUNT_OF(names))]);
}

static struct short_path any_file(struct two_copies *two, const struct twinned_copy *copy)
{
    const struct shown *shown = &copy->view.entries[random_below(&two->seed, copy->view.count + 1)];
    return shown < copy->view.entries + copy->view.count && S_ISREG(shown->mode)
               ? shown->path
               : any_place(two, copy);
}

/* rsync -u goes by whole seconds, so each edit is dated well after the one before. */
static void date_edit(const struct folder *folder, const char *path, time_t when)
{
    const struct timespec times[2] = {{when, 0}, {when, 0}};
    struct node *node;
    if (folder->store) {
        assert_ok(node_resolve(folder->store, path, &node));
        assert_ok(node_set_times(folder->store, node, times));
        node_release(folder->store, node, 1);
    }
    assert_ok(utimensat(AT_FDCWD, short_path_of(folder->scratch.path, path).text, times, 0));
}

/* Most files are small enough to be packed, and some are empty. */
static void make_text(struct two_copies *two, struct sink *text)
{
    char mark[32];
    size_t kind = random_below(&two->seed, 16);
    if (kind == 0 || two->edit_count == EDITS_MAX)
        return;
    two_copies_tell(two, "        edit %u", two->edit_count);
    sink_put(text, mark, (size_t)sprintf(mark, EDIT_MARK "%u>>", two->edit_count++));
    text_generate(TEXT_ENGLISH, random_below(&two->seed, 2000), &two->seed, text);
    /* A second block keeps a file loose. */
    if (kind < 3)
        text_generate(TEXT_PERIODIC, BLOCK_TEXT_SIZE, &two->seed, text);
}

enum saving { SAVE_IN_PLACE, SAVE_APPENDING, SAVE_BY_RENAMING, SAVE_ASIDE_FIRST, SAVINGS };

static void save(const struct folder *folder, const char *path, enum saving how, struct bytes text)
{
    char other[SHORT_PATH + 1];
    snprintf(other, sizeof other, "%s~", path);
    bool aside = how == SAVE_ASIDE_FIRST && folder_rename(folder, path, other) == 0;
    assert_ok(folder_write(folder, how == SAVE_BY_RENAMING ? other : path,
                           how == SAVE_APPENDING ? O_APPEND : O_TRUNC, text));
    if (how == SAVE_BY_RENAMING)
        assert_ok(folder_rename(folder, other, path));
    if (aside)
        assert_ok(folder_remove(folder, other, false));
}

static void edit_at(struct two_copies *two, struct twinned_copy *copy, struct short_path path,
                    enum saving how)
{
    static const char *const verbs[] = {"write", "append to", "rename a new file onto", "replace"};
    const struct shown *old = sighting_find(&copy->view, path.text);
    bool twinned = !old || sighting_find(&copy->plain_view, path.text);
    if ((old && old->error) || is_beside_fault(copy, path.text) ||
        (how == SAVE_APPENDING && twinned && !is_alike(copy, path.text)) ||
        (!twinned && !strstr(path.text, CONFLICT_MARK)))
        return;
    two_copies_tell(two, "    %s %s", verbs[how], path.text);
    struct sink text = {0};
    if (old && how == SAVE_APPENDING)
        assert_ok(folder_read(&copy->folder, path.text, &text));
    size_t kept = text.size;
    make_text(two, &text);
    struct bytes added = bytes_of(kept ? text.data + kept : text.data, text.size - kept);
    two->clock += SECONDS_BETWEEN_EDITS;
    save(&copy->folder, path.text, how, added);
    date_edit(&copy->folder, path.text, two->clock);
    if (twinned) {
        save(&copy->plain, path.text, how, added);
        date_edit(&copy->plain, path.text, two->clock);
    }
    mode_t mode = old && how <= SAVE_APPENDING ? old->mode : S_IFREG | 0644;
    uint64_t given_up = two->given_up;
    expect_gone(two, &copy->view, path.text);
    if (how == SAVE_APPENDING)
        two->given_up = given_up;
    expect_new(&copy->view,
               (struct shown){path, .mode = mode, .text = checksum(sink_bytes(&text))});
    sink_free(&text);
}

static void edit(struct two_copies *two, struct twinned_copy *copy)
{
    struct short_path path = any_file(two, copy);
    edit_at(two, copy, path, (enum saving)random_below(&two->seed, SAVINGS));
}

static void create_file(struct two_copies *two, struct twinned_copy *copy)
{
    edit_at(two, copy, any_place(two, copy), SAVE_IN_PLACE);
}

static void remove_at(struct two_copies *two, struct twinned_copy *copy, struct shown shown)
{
    two_copies_tell(two, "    remove %s", shown.path.text);
    assert_ok(folder_remove(&copy->folder, shown.path.text, S_ISDIR(shown.mode)));
    (void)folder_remove(&copy->plain, shown.path.text, S_ISDIR(shown.mode));
    expect_gone(two, &copy->view, shown.path.text);
}

static void remove_file(struct two_copies *two, struct twinned_copy *copy)
{
    const struct shown *shown = sighting_find(&copy->view, any_file(two, copy).text);
    if (shown)
        remove_at(two, copy, *shown);
}

static void make_or_remove_directory(struct two_copies *two, struct twinned_copy *copy)
{
    const char *path = any_directory(two);
    if (!*path || !is_alike(copy, path))
        return;
    if (!sighting_find(&copy->view, path)) {
        if (folder_make_directory(&copy->folder, path) != 0)
            return;
        two_copies_tell(two, "    make %s", path);
        (void)folder_make_directory(&copy->plain, path);
        expect_new(&copy->view, (struct shown){short_path_of("", path), .mode = S_IFDIR | 0755});
    } else if (!copy->view.faulty) {
        for (size_t i = copy->view.count; i-- > 0;) {
            if (short_path_below(copy->view.entries[i].path.text, path))
                remove_at(two, copy, copy->view.entries[i]);
        }
    }
}

static void rename_at(struct two_copies *two, struct twinned_copy *copy, const char *from,
                      const char *to)
{
    const struct shown *source = sighting_find(&copy->view, from);
    if (!source || short_path_below(to, from) || !is_alike(copy, from) || is_beside_fault(copy, to))
        return;
    two_copies_tell(two, "    rename %s to %s", from, to);
    assert_ok(folder_rename(&copy->folder, from, to));
    assert_ok(folder_rename(&copy->plain, from, to));
    /* A directory takes along the older texts that it hides. */
    for (size_t i = S_ISDIR(source->mode) ? LIST_COUNT(two->known, struct shown) : 0; i-- > 0;) {
        struct shown known = LIST_ITEMS(two->known, struct shown)[i];
        if (short_path_below(known.path.text, from))
            learn(two, short_path_of(to, short_path_below(known.path.text, from)), known.text);
    }
    expect_gone(two, &copy->view, to);
    for (size_t i = 0; i < copy->view.count; i++) {
        struct short_path *path = &copy->view.entries[i].path;
        if (short_path_below(path->text, from))
            *path = short_path_of(to, short_path_below(path->text, from));
    }
}

static void rename_file(struct two_copies *two, struct twinned_copy *copy)
{
    struct short_path from = any_file(two, copy), to = any_place(two, copy);
    rename_at(two, copy, from.text, to.text);
}

static void rename_directory(struct two_copies *two, struct twinned_copy *copy)
{
    const char *from = any_directory(two), *to = any_directory(two);
    struct short_path parent = short_path_of("", to);
    parent.text[strchr(to, '/') ? strcspn(to, "/") : 0] = '\0';
    if (*from && *to && has_directory(copy, parent.text) && is_alike(copy, to) &&
        !sighting_find(&copy->view, to))
        rename_at(two, copy, from, to);
}

static void change_mode(struct two_copies *two, struct twinned_copy *copy)
{
    const struct shown *shown = sighting_find(&copy->view, any_file(two, copy).text);
    if (!shown || !is_alike(copy, shown->path.text))
        return;
    mode_t mode = copy->view.entries[shown - copy->view.entries].mode ^= S_IXUSR;
    two_copies_tell(two, "    chmod %s", shown->path.text);
    assert_ok(folder_chmod(&copy->folder, shown->path.text, mode & ALLPERMS));
    assert_ok(folder_chmod(&copy->plain, shown->path.text, mode & ALLPERMS));
}

/* As an idle mount, as `densefs optimize`, or as that with a method, which recodes everything. */
static void keep_up(struct two_copies *two, struct twinned_copy *copy)
{
    static const enum method methods[] = {METHOD_WORD, METHOD_CHAR};
    struct optimize_options options = OPTIMIZING_DEFAULT;
    struct optimize_outcome outcome;
    struct sink why = {0};
    size_t kind = random_below(&two->seed, 6);
    options.work_filter.thrifty = kind > 3;
    if (kind < COUNT_OF(methods))
        options.recipe = (struct training){methods[kind], .origin = ORIGIN_CHOSEN};
    two_copies_tell(two, "    upkeep %zu", kind);
    struct job job = {0};
    int error = optimize(copy->folder.store, &options, &job, &outcome, &why);
    if ((error || job.problems) && !copy->view.faulty)
        two_copies_fail(two, error ? describe(error) : "had a problem", "upkeep");
    sink_free(&why);
}

void two_copies_work(struct two_copies *two, int side, size_t actions)
{
    static void (*const choices[])(struct two_copies *, struct twinned_copy *) = {
        edit,        edit,        edit,        edit,
        create_file, remove_file, remove_file, make_or_remove_directory,
        rename_file, rename_file, change_mode, rename_directory,
        keep_up,     keep_up,     keep_up,     rename_directory};
    struct twinned_copy *copy = &two->copies[side];
    two_copies_tell(two, "on copy %d:", side);
    require(copy->folder.store = store_at(&copy->folder.scratch, STORE_WRITE));
    confirm(two, copy);
    while (actions-- > 0) {
        choices[random_below(&two->seed, COUNT_OF(choices))](two, copy);
        confirm(two, copy);
    }
    twinned_copy_close(copy);
}

struct two_copies *two_copies_new(uint64_t seed)
{
    struct two_copies *two = calloc(1, sizeof *two);
    require(two);
    struct twinned_copy *first = &two->copies[0], *second = &two->copies[1];
    umask(022);
    two->seed = seed;
    two->clock = FIRST_EDIT_TIME;
    two_copies_tell(two, "SYNC_SEED=%" PRIu64, seed);
    for (struct twinned_copy *copy = first; copy <= second; copy++) {
        copy->folder.scratch = scratch_new();
        copy->plain.scratch = scratch_new();
    }
    require(first->folder.store = store_at(&first->folder.scratch, STORE_ADOPT));
    for (size_t i = 1; i < DIRECTORIES_AT_FIRST; i++) {
        assert_ok(folder_make_directory(&first->folder, directories[i]));
        assert_ok(folder_make_directory(&first->plain, directories[i]));
    }
    take_views(first);
    for (size_t i = 0; i < FIRST_FILES; i++) {
        /* Most rounds start with packs, and a few loose files beside them. */
        if (i == FIRST_FILES - 2 && random_below(&two->seed, 8) > 0)
            keep_up(two, first);
        create_file(two, first);
        confirm(two, first);
    }
    twinned_copy_close(first);
    rsync_run("", first->folder.scratch.path, second->folder.scratch.path);
    rsync_run("", first->plain.scratch.path, second->plain.scratch.path);
    twinned_copy_look(second);
    twinned_copy_close(second);
    return two;
}

void two_copies_free(struct two_copies *two)
{
    for (struct twinned_copy *copy = two->copies; copy < two->copies + 2; copy++) {
        scratch_remove(&copy->folder.scratch);
        scratch_remove(&copy->plain.scratch);
    }
    sink_free(&two->known);
    sink_free(&two->story);
    free(two);
}
