/* Two copies of a store are edited apart and meet by rsync or unison, and so do their plain twins.
 * After each meeting:
 *
 *   - a copy has each edit that its twin has, unless the user gave it up;
 *   - each file has a text that the user once had under its name;
 *   - `check` names whatever cannot be read.
 *
 * The first has the exceptions of enum sync_limit, which docs/safety.md explains. Each is granted
 * only where its cause is seen, and is counted. SYNC_ROUNDS and SYNC_SEED give another run. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/bulk/check/check.h"
#include "fs/store/disk/times.h"
#include "tests/support/sync_tools.h"
#include "tests/support/two_copies.h"
#include "tests/support/unit.h"

#define MEETINGS 5
#define ACTIONS_MAX 7

enum sync_limit {
    LIMIT_NONE,
    LIMIT_EXTRANEOUS,
    LIMIT_CUT_PACK,
    LIMIT_CUT_BOOK,
    LIMIT_SKIPPED,
    LIMIT_SAME_LENGTH,
    LIMITS
};

static const char *const limit_names[LIMITS] = {
    [LIMIT_EXTRANEOUS] = "-u --delete deleted a file, pack or codebook that the sender lacks",
    [LIMIT_CUT_PACK] = "a cut fell between deleting a file or pack and copying its successor",
    [LIMIT_CUT_BOOK] = "a cut left a file without its codebook",
    [LIMIT_SKIPPED] = "unison skipped a file that upkeep had changed in the other copy",
    [LIMIT_SAME_LENGTH] = "rsync took two recodings of one length for the same file",
};

struct sync_meeting {
    bool unison, update, deletes, cut;
    int sender; /* of rsync */
    bool skipped;
    const struct sighting *before; /* both copies' views */
};

struct sync_round {
    struct two_copies *two;
    struct scratch archives[2];
    enum sync_limit lacks[2][64]; /* why a copy lacks an edit that its twin has */
    uint64_t lost;
    bool disturbed; /* so that `check` may find more than unreadable files */
};

static struct {
    size_t meetings, edits, conflicts;
    size_t missed[LIMITS], lost[LIMITS]; /* edits: by one copy for a time, and by both */
} totals;

static bool has_backing(const struct twinned_copy *copy, const char *backing)
{
    return access(short_path_of(copy->folder.scratch.path, backing).text, F_OK) == 0;
}

static bool has_changed(const struct sighting *before, const struct sighting *now, const char *path)
{
    const struct shown *old = sighting_find(before, path), *new = sighting_find(now, path);
    return old && new ? old->text != new->text : old != new;
}

/* A store's backing files do not match its twin's one for one. So the twin's run is cut where it
 * has dealt with the same files of the user's. */
static void cut_twins_alike(struct two_copies *two, const struct sync_meeting *meeting,
                            const char *options)
{
    struct twinned_copy *from = &two->copies[meeting->sender], *to = &two->copies[!meeting->sender];
    struct sink plan = {0};
    twinned_copy_look(to);
    twinned_copy_close(to);
    rsync_plan(options, from->plain.scratch.path, to->plain.scratch.path, &plan);
    for (size_t i = 0; i < LIST_COUNT(plan, struct rsync_step); i++) {
        const struct rsync_step *step = &LIST_ITEMS(plan, struct rsync_step)[i];
        const struct shown *sent = sighting_find(&from->view, step->path.text),
                           *now = sighting_find(&to->view, step->path.text);
        bool changed = has_changed(&meeting->before[!meeting->sender], &to->view, step->path.text);
        bool arrived = now && sent && (now->error || now->text == sent->text);
        if (step->deletes ? !now || changed : arrived && (changed || S_ISDIR(sent->mode)))
            rsync_take_step(step, from->plain.scratch.path, to->plain.scratch.path);
    }
    sink_free(&plan);
}

static void run_rsync(struct two_copies *two, const struct sync_meeting *meeting)
{
    struct twinned_copy *from = &two->copies[meeting->sender], *to = &two->copies[!meeting->sender];
    char options[64];
    snprintf(options, sizeof options, "%s %s", meeting->update ? "-u" : "",
             !meeting->deletes             ? ""
             : random_below(&two->seed, 2) ? "--delete"
                                           : "--delete-after");
    two_copies_tell(two, "rsync -a %s from copy %d", options, meeting->sender);
    if (!meeting->cut) {
        rsync_run(options, from->folder.scratch.path, to->folder.scratch.path);
        rsync_run(options, from->plain.scratch.path, to->plain.scratch.path);
        return;
    }
    struct sink plan = {0};
    rsync_plan(options, from->folder.scratch.path, to->folder.scratch.path, &plan);
    size_t count = LIST_COUNT(plan, struct rsync_step), done = random_below(&two->seed, 64);
    for (size_t i = 0; i < count; i++) {
        const struct rsync_step *step = &LIST_ITEMS(plan, struct rsync_step)[i];
        bool taken = i < done * count / 64;
        two_copies_tell(two, "    %s %s %s", taken ? "did" : "cut before it could",
                        step->deletes ? "delete" : "copy", step->path.text);
        if (taken)
            rsync_take_step(step, from->folder.scratch.path, to->folder.scratch.path);
    }
    sink_free(&plan);
    cut_twins_alike(two, meeting, options);
}

static void run_unison(struct sync_round *round, struct sync_meeting *meeting)
{
    const struct twinned_copy *copies = round->two->copies;
    two_copies_tell(round->two, "unison");
    meeting->skipped = !unison_run(round->archives[0].path, copies[0].folder.scratch.path,
                                   copies[1].folder.scratch.path);
    unison_run(round->archives[1].path, copies[0].plain.scratch.path, copies[1].plain.scratch.path);
}

static void note_finding(void *findings, enum check_verdict verdict, const char *path,
                         const char *detail)
{
    (void)detail;
    if (verdict >= VERDICT_CONFLICT)
        return;
    struct short_path named = short_path_of("", path);
    assert_ok(list_add(findings, &named, sizeof named));
}

static void judge_files(struct sync_round *round, const struct twinned_copy *copy)
{
    struct sink findings = {0};
    assert_ok(check_store(copy->folder.store,
                          &(struct check_options){.context = &findings, .report = note_finding},
                          &(struct check_totals){0}));
    const struct short_path *named = LIST_ITEMS(findings, struct short_path);
    if (findings.size > 0 && !round->disturbed && !copy->view.faulty)
        two_copies_fail(round->two, "check finds fault with it", named->text);
    for (size_t i = 0; i < copy->view.count; i++) {
        const struct shown *shown = &copy->view.entries[i];
        bool is_named = false;
        for (size_t at = 0; at < LIST_COUNT(findings, struct short_path); at++)
            is_named |= strcmp(named[at].text, shown->path.text) == 0;
        if (shown->error && !is_named)
            two_copies_fail(round->two, "cannot be read, and check is silent", shown->path.text);
        if (!shown->error && S_ISREG(shown->mode) && !two_copies_know(round->two, shown))
            two_copies_fail(round->two, "has a text that it never had", shown->path.text);
    }
    sink_free(&findings);
}

static const struct shown *holder_of(const struct sighting *view, int edit)
{
    for (size_t i = 0; i < view->count; i++) {
        if (view->entries[i].edits >> edit & 1)
            return &view->entries[i];
    }
    return NULL;
}

static bool looks_same(const struct two_copies *two, const char *backing)
{
    struct stat status[2];
    for (int side = 0; side < 2; side++) {
        if (stat(short_path_of(two->copies[side].folder.scratch.path, backing).text, &status[side]))
            return false;
    }
    return status[0].st_size == status[1].st_size &&
           time_compare(status[0].st_mtim, status[1].st_mtim) == 0;
}

/* Why a copy has not got an edit that its twin has. */
static enum sync_limit explain(const struct sync_round *round, const struct sync_meeting *meeting,
                               int side, int edit)
{
    const struct twinned_copy *copy = &round->two->copies[side],
                              *other = &round->two->copies[!side];
    const struct shown *had = holder_of(&meeting->before[side], edit),
                       *offered = holder_of(&meeting->before[!side], edit),
                       *either = had ? had : offered,
                       *now = either ? sighting_find(&copy->view, either->path.text) : NULL;
    bool lacks_book = now && now->error == -ENOLINK;
    bool deleted =
        had && !has_backing(copy, had->backing.text) && !has_backing(other, had->backing.text);
    if (!had && round->lacks[side][edit])
        return round->lacks[side][edit];
    if (!offered && round->lacks[!side][edit])
        return round->lacks[!side][edit];
    /* Unison skips only what is under one name in both copies, and so never a pack. */
    const struct shown *waiting = holder_of(&other->view, edit);
    if (meeting->unison)
        return meeting->skipped && waiting && strcmp(waiting->backing.text, waiting->path.text) == 0
                   ? LIMIT_SKIPPED
                   : LIMIT_NONE;
    if (meeting->update && meeting->deletes && had && !offered && (deleted || lacks_book))
        return LIMIT_EXTRANEOUS;
    if (meeting->cut && lacks_book)
        return LIMIT_CUT_BOOK;
    if (meeting->deletes && had && offered && lacks_book &&
        looks_same(round->two, now->backing.text))
        return LIMIT_SAME_LENGTH;
    return meeting->cut && meeting->deletes && deleted ? LIMIT_CUT_PACK : LIMIT_NONE;
}

static void judge_edit(struct sync_round *round, const struct sync_meeting *meeting, int edit)
{
    struct two_copies *two = round->two;
    uint64_t bit = UINT64_C(1) << edit;
    enum sync_limit lacks[2] = {LIMIT_NONE, LIMIT_NONE};
    for (int side = 0; side < 2; side++) {
        const struct twinned_copy *copy = &two->copies[side];
        if (!(copy->plain_view.edits & ~copy->view.edits & ~two->given_up & bit))
            continue;
        lacks[side] = explain(round, meeting, side, edit);
        two_copies_tell(two, "    copy %d lacks edit %d: %s", side, edit,
                        lacks[side] ? limit_names[lacks[side]] : "no reason");
        if (!lacks[side])
            two_copies_fail(two, "the store has lost an edit that this has",
                            holder_of(&copy->plain_view, edit)->path.text);
        totals.missed[lacks[side]] += !round->lacks[0][edit] && !round->lacks[1][edit];
        if (!((two->copies[!side].view.edits | round->lost) & bit)) {
            totals.lost[lacks[side]]++;
            round->lost |= bit;
        }
    }
    round->lacks[0][edit] = lacks[0];
    round->lacks[1][edit] = lacks[1];
}

static void meet(struct sync_round *round, struct sync_meeting meeting)
{
    struct two_copies *two = round->two;
    struct sighting *before = calloc(2, sizeof *before);
    require(before);
    before[0] = two->copies[0].view;
    before[1] = two->copies[1].view;
    meeting.before = before;
    if (meeting.unison)
        run_unison(round, &meeting);
    else
        run_rsync(two, &meeting);
    round->disturbed |= meeting.cut;
    for (int side = 0; side < 2; side++)
        twinned_copy_look(&two->copies[side]);
    for (int side = 0; side < 2; side++) {
        judge_files(round, &two->copies[side]);
        twinned_copy_close(&two->copies[side]);
    }
    for (int edit = 0; edit < (int)two->edit_count; edit++)
        judge_edit(round, &meeting, edit);
    free(before);
    totals.meetings++;
}

/* A round keeps to one habit, as people do, or mixes them all. */
enum sync_habit { HABIT_UNISON, HABIT_UPDATE_BOTH_WAYS, HABIT_ANY_RSYNC, HABIT_ANYTHING, HABITS };

static void meet_by_habit(struct sync_round *round, enum sync_habit habit)
{
    uint64_t dice = random_next(&round->two->seed) >> 16;
    struct sync_meeting meeting = {.unison = habit == HABIT_UNISON ||
                                             (habit == HABIT_ANYTHING && dice % 4 == 0),
                                   .sender = dice >> 2 & 1};
    if (!meeting.unison) {
        meeting.update = habit == HABIT_UPDATE_BOTH_WAYS || dice >> 3 & 1;
        meeting.deletes = habit != HABIT_UPDATE_BOTH_WAYS && dice >> 4 & 1;
        meeting.cut = (dice >> 5) % 4 == 0;
    }
    meet(round, meeting);
    meeting.sender = !meeting.sender;
    if (habit == HABIT_UPDATE_BOTH_WAYS)
        meet(round, meeting);
}

static void run_round(uint64_t seed)
{
    struct sync_round round = {two_copies_new(seed), .archives = {scratch_new(), scratch_new()}};
    struct two_copies *two = round.two;
    enum sync_habit habit = (enum sync_habit)(seed % HABITS);
    if (habit == HABIT_UNISON)
        meet_by_habit(&round, habit);
    for (int i = 0; i < MEETINGS; i++) {
        int first = (int)random_below(&two->seed, 2);
        two_copies_work(two, first, random_below(&two->seed, ACTIONS_MAX + 1));
        two_copies_work(two, !first, random_below(&two->seed, ACTIONS_MAX + 1));
        meet_by_habit(&round, habit);
    }
    totals.edits += two->edit_count;
    for (size_t i = 0; i < two->copies[0].view.count; i++)
        totals.conflicts += strstr(two->copies[0].view.entries[i].path.text, ".conflict-") != NULL;
    scratch_remove(&round.archives[0]);
    scratch_remove(&round.archives[1]);
    two_copies_free(two);
}

static uint64_t setting(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);
    return text ? strtoull(text, NULL, 10) : otherwise;
}

TEST(copies_that_meet_keep_what_plain_folders_keep)
{
    uint64_t first = setting("SYNC_SEED", 1), rounds = setting("SYNC_ROUNDS", HABITS);
    for (uint64_t seed = first; seed < first + rounds; seed++)
        run_round(seed);
    printf("# %zu meetings, %zu edits, %zu conflict names left\n", totals.meetings, totals.edits,
           totals.conflicts);
    for (int limit = LIMIT_NONE + 1; limit < LIMITS; limit++)
        printf("# %zu missed by a copy, %zu by both: %s\n", totals.missed[limit],
               totals.lost[limit], limit_names[limit]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(copies_that_meet_keep_what_plain_folders_keep),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
