#include "tests/support/timeline.h"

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
} timeline;

static struct past_state *latest(size_t file)
{
    for (size_t i = timeline.count; i-- > 0;) {
        if (timeline.states[i].file == file)
            return &timeline.states[i];
    }
    abort();
}

static struct past_state *add_state(size_t file, uint64_t sum)
{
    require(timeline.count < RECORDS_MAX);
    timeline.states[timeline.count] =
        (struct past_state){file, sum, .begun = timeline.step_begun, NEVER, NEVER};
    return &timeline.states[timeline.count++];
}

void timeline_start(const char *const *paths, size_t count)
{
    require(count <= TIMELINE_PATHS_MAX);
    timeline.paths = paths;
    timeline.path_count = count;
    timeline.files = timeline.step_begun = timeline.count = 0;
    add_state(0, 0);
}

void timeline_begin_step(void)
{
    timeline.step_begun = disk_moment();
}

struct past_tree timeline_tree(void)
{
    struct past_tree tree = latest(0)->tree;
    tree.partial = false;
    return tree;
}

void timeline_add_tree(const struct past_tree *tree)
{
    struct past_state *state = add_state(0, 0);
    state->tree = *tree;
    state->closed = disk_moment();
}

size_t timeline_new_file(void)
{
    return add_state(++timeline.files, checksum(bytes_of("", 0)))->file;
}

void timeline_add_text(size_t file, uint64_t sum)
{
    if (latest(file)->sum != sum)
        add_state(file, sum);
}

uint64_t timeline_text(size_t file)
{
    return latest(file)->sum;
}

void timeline_promise(size_t file, bool synced)
{
    for (size_t each = file; each <= (file ? file : timeline.files); each++) {
        struct past_state *state = latest(each);
        state->closed = MIN(state->closed, disk_moment());
        state->synced = MIN(state->synced, synced ? disk_moment() : NEVER);
    }
}

static bool shows_tree(const struct inventory *inventory, const struct past_state *state,
                       size_t moment, bool kill);

/* The states of a file, or of the tree, that count are the last promised one and those after it. */
static bool allows(size_t file, const struct inventory *inventory, uint64_t sum, size_t moment,
                   bool kill)
{
    for (size_t i = timeline.count; i-- > 0;) {
        const struct past_state *state = &timeline.states[i];
        if (state->file != file || state->begun > moment)
            continue;
        if (file ? state->sum == sum : shows_tree(inventory, state, moment, kill))
            return true;
        if ((kill ? state->closed : state->synced) <= moment)
            break;
    }
    return false;
}

static bool shows_tree(const struct inventory *inventory, const struct past_state *state,
                       size_t moment, bool kill)
{
    const struct past_tree *tree = &state->tree;
    bool partial = tree->partial && (kill ? state->closed : state->synced) > moment;
    size_t found = 0;
    for (size_t i = 0; i < timeline.path_count; i++) {
        const struct inventory_entry *entry = inventory_find(inventory, timeline.paths[i]);
        if (entry ? !tree->files[i] : tree->files[i] && !partial)
            return false;
        if (entry && entry->mode != tree->modes[i] && !partial)
            return false;
        if (entry && S_ISREG(entry->mode) &&
            !allows(tree->files[i], NULL, entry->sum, moment, kill))
            return false;
        found += entry != NULL;
    }
    return found == inventory->count;
}

bool timeline_may_revert_to(size_t file, uint64_t sum)
{
    return allows(file, NULL, sum, disk_moment(), true);
}

bool timeline_allows(const struct inventory *inventory, size_t moment, bool kill)
{
    return allows(0, inventory, 0, moment, kill);
}

bool timeline_is_current(const struct inventory *inventory)
{
    timeline_promise(0, false);
    return timeline_allows(inventory, disk_moment(), true);
}
