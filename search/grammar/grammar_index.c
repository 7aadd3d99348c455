#include "search/grammar/grammar_index.h"

#include <errno.h>
#include <stdlib.h>

/* A counting sort of the variables by their child on one side. Those with the same child stay in
 * the given order, or else in their own. */
static void list_users(const struct grammar *grammar, enum side side, const uint32_t *order,
                       struct side_tree *tree)
{
    const struct symbol *symbols = grammar->symbols;
    for (uint32_t variable = TERMINALS; variable < grammar->symbol_count; variable++)
        tree->starts[symbols[variable].child[side]]++;
    for (uint32_t symbol = 1; symbol <= grammar->symbol_count; symbol++)
        tree->starts[symbol] += tree->starts[symbol - 1];
    for (uint32_t i = grammar->symbol_count - TERMINALS; i-- > 0;) {
        uint32_t variable = order ? order[i] : TERMINALS + i;
        tree->users[--tree->starts[symbols[variable].child[side]]] = variable;
    }
}

/* A variable comes after the symbol that it hangs below, so a pass down the numbers gives each
 * subtree its size and its place within the one above, and a pass up makes the places absolute. */
static void number_subtrees(const struct grammar *grammar, enum side side,
                            struct preorder_range *subtrees)
{
    const struct symbol *symbols = grammar->symbols;
    for (uint32_t symbol = 0; symbol < grammar->symbol_count; symbol++)
        subtrees[symbol] = (struct preorder_range){.size = 1};
    for (uint32_t variable = grammar->symbol_count; variable-- > TERMINALS;) {
        struct preorder_range *above = &subtrees[symbols[variable].child[side]];
        subtrees[variable].first = above->size;
        above->size += subtrees[variable].size;
    }
    for (uint32_t byte = 1; byte < TERMINALS; byte++)
        subtrees[byte].first = subtrees[byte - 1].first + subtrees[byte - 1].size;
    for (uint32_t variable = TERMINALS; variable < grammar->symbol_count; variable++)
        subtrees[variable].first += subtrees[symbols[variable].child[side]].first;
}

static int build_tree(const struct grammar *grammar, enum side side, const uint32_t *order,
                      struct side_tree *tree)
{
    size_t count = (size_t)grammar->symbol_count + 1;
    tree->starts = calloc(count, sizeof *tree->starts);
    tree->users = calloc(count, sizeof *tree->users);
    tree->subtrees = calloc(count, sizeof *tree->subtrees);
    if (!tree->starts || !tree->users || !tree->subtrees)
        return -ENOMEM;
    list_users(grammar, side, order, tree);
    number_subtrees(grammar, side, tree->subtrees);
    return 0;
}

int grammar_index_new(const struct grammar *grammar, struct grammar_index **out)
{
    struct grammar_index *index = calloc(1, sizeof *index);
    if (!index)
        return -ENOMEM;
    index->grammar = grammar;
    int error = build_tree(grammar, RIGHT, NULL, &index->trees[RIGHT]);
    if (error == 0)
        error = build_tree(grammar, LEFT, index->trees[RIGHT].users, &index->trees[LEFT]);
    if (error < 0) {
        grammar_index_free(index);
        return error;
    }
    *out = index;
    return 0;
}

void grammar_index_free(struct grammar_index *index)
{
    if (!index)
        return;
    for (enum side side = LEFT; side < SIDES; side++) {
        free(index->trees[side].starts);
        free(index->trees[side].users);
        free(index->trees[side].subtrees);
    }
    free(index);
}

bool index_find_rule(const struct grammar_index *index, uint32_t left, uint32_t right,
                     uint32_t *variable)
{
    const struct side_tree *tree = &index->trees[LEFT];
    uint32_t low = tree->starts[left], high = tree->starts[left + 1];
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        uint32_t found = index->grammar->symbols[tree->users[middle]].child[RIGHT];
        if (found == right) {
            *variable = tree->users[middle];
            return true;
        }
        if (found < right)
            low = middle + 1;
        else
            high = middle;
    }
    return false;
}
