#include "fs/store/disk/block_table.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/encoding.h"
#include "fs/store/disk/storage.h"

/* About 3 MB of branches, which cover 4 GiB of a file. */
#define CROWD 1024
/* Enough levels for FILE_SIZE_MAX. */
#define DEPTH_MAX 4

/* Where a child is in memory, it and not its extent is the truth. A changed branch's ancestors
 * are all changed too. */
struct branch {
    struct extent extents[BRANCH_WIDTH];
    struct branch *children[BRANCH_WIDTH];
    bool changed;
};

/* A subtree: a block at level 0, and BRANCH_WIDTH times as many at each level above. */
struct subtree {
    struct extent *extent;
    struct branch **branch;
    unsigned level;
    uint64_t first; /* its first block */
};

static uint64_t span_of(unsigned level)
{
    return UINT64_C(1) << (BRANCH_BITS * level);
}

static unsigned depth_for(uint64_t blocks)
{
    unsigned depth = 0;
    while (span_of(depth) < blocks)
        depth++;
    return depth;
}

static struct subtree whole(struct table *table)
{
    return (struct subtree){&table->root, &table->top, depth_for(table->blocks), 0};
}

static struct subtree child_of(struct subtree tree, size_t i)
{
    struct branch *branch = *tree.branch;
    return (struct subtree){&branch->extents[i], &branch->children[i], tree.level - 1,
                            tree.first + i * span_of(tree.level - 1)};
}

static struct subtree child_holding(struct subtree tree, uint64_t index)
{
    return child_of(tree, (index - tree.first) / span_of(tree.level - 1));
}

/* How many of a branch's children lie within the file. */
static size_t width_of(const struct table *table, struct subtree tree)
{
    uint64_t span = span_of(tree.level - 1);
    return MIN((table->blocks - tree.first + span - 1) / span, BRANCH_WIDTH);
}

static bool is_uniform(struct subtree tree)
{
    return !*tree.branch &&
           (tree.extent->kind == EXTENT_HOLE || tree.extent->kind == EXTENT_GRAMMAR);
}

static void count_dead(struct table *table, const struct extent *extent)
{
    table->live -= MIN(table->live, extent->length);
}

static int read_branch(const struct table *table, const struct extent *extent,
                       struct branch *branch)
{
    struct sink bytes = {0};
    int error = storage_read_exactly(table->fd, extent->offset, extent->length, &bytes);
    struct cursor cursor = {.rest = sink_bytes(&bytes)};
    cursor.failed = checksum(cursor.rest) != extent->checksum;
    for (size_t i = 0; !error && !cursor.failed && cursor.rest.size > 0; i++)
        branch->extents[i] = extent_read(&cursor);
    sink_free(&bytes);
    return error || !cursor.failed ? error : -EBADMSG;
}

static int load(struct table *table, struct subtree tree)
{
    if (*tree.branch)
        return 0;
    if (!is_uniform(tree) && tree.extent->kind != EXTENT_BRANCH)
        return -EBADMSG;
    struct branch *branch = calloc(1, sizeof *branch);
    if (!branch)
        return -ENOMEM;
    for (size_t i = 0; i < BRANCH_WIDTH && is_uniform(tree); i++)
        branch->extents[i] = *tree.extent;
    int error = is_uniform(tree) ? 0 : read_branch(table, tree.extent, branch);
    if (error) {
        free(branch);
        return error;
    }
    *tree.branch = branch;
    table->loaded++;
    return 0;
}

static void unload(struct table *table, struct branch **link, bool changed_too)
{
    struct branch *branch = *link;
    if (!branch)
        return;
    for (size_t i = 0; i < BRANCH_WIDTH; i++)
        unload(table, &branch->children[i], changed_too);
    if (changed_too || !branch->changed) {
        free(branch);
        *link = NULL;
        table->loaded--;
    }
}

void table_init(struct table *table, int fd, uint64_t blocks, const struct extent *root,
                uint64_t live)
{
    *table = (struct table){.fd = fd, .blocks = blocks, .root = *root, .live = live};
    pthread_mutex_init(&table->lock, NULL);
}

void table_destroy(struct table *table)
{
    unload(table, &table->top, true);
    pthread_mutex_destroy(&table->lock);
}

bool table_is_crowded(const struct table *table)
{
    return table->loaded > CROWD;
}

static int64_t find(struct table *table, uint64_t index, struct extent *out)
{
    if (table->loaded > 2 * CROWD)
        unload(table, &table->top, false);
    struct subtree tree = whole(table);
    for (; tree.level > 0 && !is_uniform(tree); tree = child_holding(tree, index)) {
        int error = load(table, tree);
        if (error)
            return error;
    }
    *out = *tree.extent;
    if (out->kind == EXTENT_BRANCH)
        return -EBADMSG;
    return (int64_t)(MIN(tree.first + span_of(tree.level), table->blocks) - index);
}

int64_t table_find(struct table *table, uint64_t index, struct extent *out)
{
    if (index >= table->blocks)
        return -EINVAL;
    pthread_mutex_lock(&table->lock);
    int64_t run = find(table, index, out);
    pthread_mutex_unlock(&table->lock);
    return run;
}

/* Loads the path to a block and marks it changed. */
static int reach(struct table *table, uint64_t index, struct extent **extent)
{
    struct subtree tree = whole(table);
    for (; tree.level > 0; tree = child_holding(tree, index)) {
        int error = load(table, tree);
        if (error)
            return error;
        (*tree.branch)->changed = true;
    }
    *extent = tree.extent;
    return 0;
}

int table_set(struct table *table, uint64_t index, const struct extent *extent)
{
    struct extent *place;
    int error = index < table->blocks ? reach(table, index, &place) : -EINVAL;
    if (error)
        return error;
    count_dead(table, place);
    table->live += extent->length;
    *place = *extent;
    return 0;
}

/* Makes holes of the blocks from `keep` on. The path to the last one kept is loaded already. A
 * branch that cannot be read is dropped all the same; that only makes `live` too large. */
static void cut(struct table *table, struct subtree tree, uint64_t keep)
{
    if (tree.first + span_of(tree.level) <= keep)
        return;
    if (tree.level > 0 && !is_uniform(tree) && load(table, tree) == 0)
        for (size_t i = 0; i < BRANCH_WIDTH; i++)
            cut(table, child_of(tree, i), keep);
    if (tree.first >= keep) {
        count_dead(table, tree.extent);
        unload(table, tree.branch, true);
        *tree.extent = (struct extent){0};
    }
}

static void lower_root(struct table *table)
{
    struct branch *top = table->top;
    count_dead(table, &table->root);
    table->root = top->extents[0];
    table->top = top->children[0];
    free(top);
    table->loaded--;
}

static int raise_root(struct table *table, unsigned levels)
{
    struct branch *added[DEPTH_MAX] = {0};
    bool complete = levels <= DEPTH_MAX;
    for (unsigned i = 0; i < levels && complete; i++)
        complete = (added[i] = calloc(1, sizeof **added)) != NULL;
    for (unsigned i = 0; i < DEPTH_MAX; i++) {
        if (!complete || !added[i]) {
            free(added[i]);
            continue;
        }
        added[i]->extents[0] = table->root;
        added[i]->children[0] = table->top;
        added[i]->changed = true;
        table->root = (struct extent){0};
        table->top = added[i];
        table->loaded++;
    }
    return complete ? 0 : -ENOMEM;
}

int table_resize(struct table *table, uint64_t blocks)
{
    uint64_t keep = MIN(blocks, table->blocks);
    unsigned depth = depth_for(table->blocks), new_depth = depth_for(blocks);
    if (blocks == table->blocks)
        return 0;
    if (keep == 0) {
        unload(table, &table->top, true);
        table->root = (struct extent){0};
        table->live = 0;
        table->blocks = blocks;
        return 0;
    }
    struct extent *last;
    int error = reach(table, keep - 1, &last);
    if (error)
        return error;
    cut(table, whole(table), keep);
    for (; depth > new_depth; depth--)
        lower_root(table);
    error = raise_root(table, new_depth - depth);
    if (!error)
        table->blocks = blocks;
    return error;
}

/* Trailing holes are left out, and a branch of nothing else becomes one. */
static int write_branch(struct table *table, struct subtree tree, table_placer place, void *context)
{
    const struct extent *extents = (*tree.branch)->extents;
    size_t count = width_of(table, tree);
    while (count > 0 && extents[count - 1].kind == EXTENT_HOLE)
        count--;
    struct extent written = {.kind = count > 0 ? EXTENT_BRANCH : EXTENT_HOLE, .optimized = true};
    struct sink bytes = {0};
    for (size_t i = 0; i < count; i++) {
        extent_write(&extents[i], &bytes);
        written.optimized &= extents[i].optimized || extents[i].kind == EXTENT_HOLE;
        written.evidence = encoding_merge(written.evidence, extents[i].evidence);
    }
    int error = sink_status(&bytes);
    if (!error && count > 0) {
        written.length = (uint32_t)bytes.size;
        written.checksum = checksum(sink_bytes(&bytes));
        error = place(context, sink_bytes(&bytes), &written.offset);
    }
    sink_free(&bytes);
    if (error)
        return error;
    count_dead(table, tree.extent);
    table->live += written.length;
    *tree.extent = written;
    (*tree.branch)->changed = false;
    return 0;
}

static int flush(struct table *table, struct subtree tree, table_placer place, void *context)
{
    if (tree.level == 0 || !*tree.branch || !(*tree.branch)->changed)
        return 0;
    for (size_t i = 0; i < width_of(table, tree); i++) {
        int error = flush(table, child_of(tree, i), place, context);
        if (error)
            return error;
    }
    return write_branch(table, tree, place, context);
}

int table_flush(struct table *table, table_placer place, void *context)
{
    int error = flush(table, whole(table), place, context);
    if (table_is_crowded(table))
        unload(table, &table->top, false);
    return error;
}

struct visitor {
    int (*visit)(void *context, uint64_t index, const struct extent *extent);
    void *context;
};

/* Returns 1 if a branch in the subtree is to be written anew. */
static int each(struct table *table, struct subtree tree, const struct visitor *visitor)
{
    if (tree.extent->length == 0)
        return 0;
    if ((tree.level > 0) != (tree.extent->kind == EXTENT_BRANCH))
        return -EBADMSG;
    int changed = visitor->visit(visitor->context, tree.first, tree.extent);
    if (changed < 0 || tree.level == 0)
        return MIN(changed, 0);
    int error = load(table, tree);
    if (error)
        return error;
    for (size_t i = 0; error >= 0 && i < width_of(table, tree); i++)
        changed |= (error = each(table, child_of(tree, i), visitor)) > 0;
    (*tree.branch)->changed |= changed;
    if (table_is_crowded(table))
        unload(table, tree.branch, false);
    return error < 0 ? error : changed;
}

int table_each(struct table *table,
               int (*visit)(void *context, uint64_t index, const struct extent *extent),
               void *context)
{
    struct visitor visitor = {visit, context};
    int result = table->blocks > 0 ? each(table, whole(table), &visitor) : 0;
    return MIN(result, 0);
}
