/* A grammar taken apart into its left tree and its right tree. In the tree of one side, each
 * variable hangs below its child on that side, and the terminals are the roots. So the left tree
 * has, below a symbol, all the variables that start with it, and the right tree those that end with
 * it. */
#ifndef SEARCH_GRAMMAR_GRAMMAR_INDEX_H
#define SEARCH_GRAMMAR_GRAMMAR_INDEX_H

#include "codec/grammar/rules.h"
#include "search/grammar/finder.h"

/* A subtree, as a range of pre-order numbers. */
struct preorder_range {
    uint32_t first, size;
};

struct side_tree {
    /* users[starts[s]] up to users[starts[s + 1]] are the variables that have s as their child on
     * this side. In the left tree they are in the order of their right children. */
    uint32_t *starts;
    uint32_t *users;
    struct preorder_range *subtrees;
};

struct grammar_index {
    const struct grammar *grammar;
    struct side_tree trees[SIDES];
};

/* Whether `inner` is `outer`, or is reached from it along the edges of the tree's side alone. */
static inline bool tree_leads_to(const struct side_tree *tree, uint32_t outer, uint32_t inner)
{
    return tree->subtrees[outer].first - tree->subtrees[inner].first < tree->subtrees[inner].size;
}

/* The dictionary. Returns false if no variable has these children. */
bool index_find_rule(const struct grammar_index *index, uint32_t left, uint32_t right,
                     uint32_t *variable);

#endif
