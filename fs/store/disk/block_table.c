#include "fs/store/disk/block_table.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/locks.h"
#include "codec/encoding.h"
#include "fs/store/disk/storage.h"

/* Trades memory against reading branches again: these take about 3 MB, and cover 4 GiB of a file.
 */
#define BRANCHES_KEPT 1024
/* Enough levels for FILE_SIZE_MAX. */
#define DEPTH_MAX 4

/* A child that is in memory may be newer than its extent. A changed branch's ancestors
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

static struct subtree whole(struct block_table *table)
{
    return (struct subtree){&table->root, &table->top, depth_for(table->blocks), 0};
}

static struct subtree child_of(struct subtree tree, size_t i)
{
    assert(tree.level > 0 && i < BRANCH_WIDTH);
    struct branch *branch = *tree.branch;
    return (struct subtree){&branch->extents[i], &branch->children[i], tree.level - 1,
                            tree.first + i * span_of(tree.level - 1)};
}

static struct subtree child_holding(struct subtree tree, uint64_t index)
{
    return child_of(tree, (index - tree.first) / span_of(tree.level - 1));
}

/* How many of a branch's children lie within the file. */
static size_t width_of(const struct block_table *table, struct subtree tree)
{
    uint64_t span = span_of(tree.level - 1);
    return MIN((table->blocks - tree.first + span - 1) / span, BRANCH_WIDTH);
}

/* Whether one extent stands for the whole subtree. */
static bool is_uniform(struct subtree tree)
{
    return !*tree.branch &&
           (tree.extent->kind == EXTENT_HOLE || tree.extent->kind == EXTENT_GRAMMAR);
}

static void count_dead(struct block_table *table, const struct extent *extent)
{
    table->live -= MIN(table->live, extent->length);
}

static int read_branch(const struct block_table *table, const struct extent *extent,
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

static int load(struct block_table *table, struct subtree tree)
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

static void unload(struct block_table *table, struct branch **link, bool changed_too)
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

void block_table_init(struct block_table *table, int fd, uint64_t blocks, const struct extent *root,
                      uint64_t live)
{
    *table = (struct block_table){.fd = fd, .blocks = blocks, .root = *root, .live = live};
    pthread_mutex_init(&table->lock, NULL);
}

void block_table_destroy(struct block_table *table)
{
    unload(table, &table->top, true);
    pthread_mutex_destroy(&table->lock);
}

bool block_table_is_crowded(const struct block_table *table)
{
    return table->loaded > BRANCHES_KEPT;
}

static int64_t find(struct block_table *table, uint64_t index, struct extent *out)
{
    assert(mutex_is_locked(&table->lock));
    if (table->loaded > 2 * BRANCHES_KEPT)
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

int64_t block_table_find(struct block_table *table, uint64_t index, struct extent *out)
{
    if (index >= table->blocks)
        return -EINVAL;
    pthread_mutex_lock(&table->lock);
    int64_t run = find(table, index, out);
    pthread_mutex_unlock(&table->lock);
    return run;
}

/* Loads the path to a block and marks it changed. */
static int find_for_change(struct block_table *table, uint64_t index, struct extent **extent)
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

int block_table_set(struct block_table *table, uint64_t index, const struct extent *extent)
{
    struct extent *present;
    int error = index < table->blocks ? find_for_change(table, index, &present) : -EINVAL;
    if (error)
        return error;
    count_dead(table, present);
    table->live += extent->length;
    *present = *extent;
    return 0;
}

/* Makes holes of the blocks from `keep` on. The path to the last one kept is loaded already. A
 * branch that cannot be read is dropped all the same; that only makes `live` too large. */
static void cut(struct block_table *table, struct subtree tree, uint64_t keep)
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

static void lower_root(struct block_table *table)
{
    struct branch *top = table->top;
    count_dead(table, &table->root);
    table->root = top->extents[0];
    table->top = top->children[0];
    free(top);
    table->loaded--;
}

static int raise_root(struct block_table *table, unsigned levels)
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

int block_table_resize(struct block_table *table, uint64_t blocks)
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
    int error = find_for_change(table, keep - 1, &last);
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
static int write_branch(struct block_table *table, struct subtree tree, block_table_placer place,
                        void *context)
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
    int error = sink_error(&bytes);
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

static int flush(struct block_table *table, struct subtree tree, block_table_placer place,
                 void *context)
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

int block_table_flush(struct block_table *table, block_table_placer place, void *context)
{
    int error = flush(table, whole(table), place, context);
    if (block_table_is_crowded(table))
        unload(table, &table->top, false);
    return error;
}

struct block_table_visitor {
    int (*visit)(void *context, uint64_t index, const struct extent *extent);
    void *context;
};

/* Returns 1 if a branch in the subtree is to be written anew. */
static int each(struct block_table *table, struct subtree tree,
                const struct block_table_visitor *visitor)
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
    int result = 0;
    for (size_t i = 0; result >= 0 && i < width_of(table, tree); i++)
        changed |= (result = each(table, child_of(tree, i), visitor)) > 0;
    (*tree.branch)->changed |= changed;
    if (block_table_is_crowded(table))
        unload(table, tree.branch, false);
    return result < 0 ? result : changed;
}

int block_table_each(struct block_table *table,
                     int (*visit)(void *context, uint64_t index, const struct extent *extent),
                     void *context)
{
    struct block_table_visitor visitor = {visit, context};
    int result = table->blocks > 0 ? each(table, whole(table), &visitor) : 0;
    return MIN(result, 0);
}
