#include "tests/support/history.h"

#include "tests/support/disk.h"
#include "tests/support/unit.h"

#define RECORDS_MAX 1024
#define NEVER SIZE_MAX

/* A text of one file, or with file 0 a tree. */
struct past_state {
    size_t file;
    uint64_t sum;
    struct past_tree tree;
    size_t begun, closed, synced;
};

static struct {
    const char *const *paths;
    size_t path_count, files, step_begun, count;
    struct past_state states[RECORDS_MAX];
} history;

static struct past_state *latest(size_t file)
{
    for (size_t i = history.count; i-- > 0;) {
        if (history.states[i].file == file)
            return &history.states[i];
    }
    abort();
}

static struct past_state *add_state(size_t file, uint64_t sum)
{
    require(history.count < RECORDS_MAX);
    history.states[history.count] =
        (struct past_state){file, sum, .begun = history.step_begun, NEVER, NEVER};
    return &history.states[history.count++];
}

void history_start(const char *const *paths, size_t count)
{
    require(count <= HISTORY_PATHS_MAX);
    history.paths = paths;
    history.path_count = count;
    history.files = history.step_begun = history.count = 0;
    add_state(0, 0);
}

void history_begin_step(void)
{
    history.step_begun = disk_moment();
}

struct past_tree history_tree(void)
{
    struct past_tree tree = latest(0)->tree;
    tree.partial = false;
    return tree;
}

void history_add_tree(const struct past_tree *tree)
{
    struct past_state *state = add_state(0, 0);
    state->tree = *tree;
    state->closed = disk_moment();
}

size_t history_new_file(void)
{
    return add_state(++history.files, checksum(bytes_of("", 0)))->file;
}

void history_add_text(size_t file, uint64_t sum)
{
    if (latest(file)->sum != sum)
        add_state(file, sum);
}

uint64_t history_text(size_t file)
{
    return latest(file)->sum;
}

void history_promise(size_t file, bool synced)
{
    for (size_t each = file; each <= (file ? file : history.files); each++) {
        struct past_state *state = latest(each);
        state->closed = MIN(state->closed, disk_moment());
        state->synced = MIN(state->synced, synced ? disk_moment() : NEVER);
    }
}

static bool shows_tree(const struct snapshot *snapshot, const struct past_state *state,
                       size_t moment, bool kill);

/* The states of a file, or of the tree, that count are the last promised one and those after it. */
static bool allows(size_t file, const struct snapshot *snapshot, uint64_t sum, size_t moment,
                   bool kill)
{
    for (size_t i = history.count; i-- > 0;) {
        const struct past_state *state = &history.states[i];
        if (state->file != file || state->begun > moment)
            continue;
        if (file ? state->sum == sum : shows_tree(snapshot, state, moment, kill))
            return true;
        if ((kill ? state->closed : state->synced) <= moment)
            break;
    }
    return false;
}

static bool shows_tree(const struct snapshot *snapshot, const struct past_state *state,
                       size_t moment, bool kill)
{
    const struct past_tree *tree = &state->tree;
    bool partial = tree->partial && (kill ? state->closed : state->synced) > moment;
    size_t found = 0;
    for (size_t i = 0; i < history.path_count; i++) {
        const struct snapshot_entry *entry = snapshot_find(snapshot, history.paths[i]);
        if (entry ? !tree->files[i] : tree->files[i] && !partial)
            return false;
        if (entry && entry->mode != tree->modes[i] && !partial)
            return false;
        if (entry && S_ISREG(entry->mode) &&
            !allows(tree->files[i], NULL, entry->sum, moment, kill))
            return false;
        found += entry != NULL;
    }
    return found == snapshot->count;
}

bool history_may_revert_to(size_t file, uint64_t sum)
{
    return allows(file, NULL, sum, disk_moment(), true);
}

bool history_allows(const struct snapshot *snapshot, size_t moment, bool kill)
{
    return allows(0, snapshot, 0, moment, kill);
}

bool history_is_current(const struct snapshot *snapshot)
{
    history_promise(0, false);
    return history_allows(snapshot, disk_moment(), true);
}
