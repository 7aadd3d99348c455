#include "search/grammar/cores.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/grammar/landmarks.h"

/* The parse works in place. The level being parsed is symbols[first] onwards, for `level_size`;
 * around it lie the ends of the levels below that could not be grouped, which are cores already. */
struct core_parser {
    const struct grammar_index *index;
    uint32_t *symbols;
    size_t count;
    size_t first, level_size;
    uint32_t *labels; /* of the level */
    bool *cuts;
};

/* Replaces the level's final groups with the next level. Returns false if one has no variable. */
static bool raise_level(struct core_parser *parser)
{
    uint32_t *symbols = parser->symbols + parser->first, *labels = parser->labels;
    size_t size = parser->level_size, start = 0;
    landmarks_cut(labels, size, parser->cuts);
    while (start < size && !parser->cuts[start])
        start++;

    size_t at = start, raised = 0, provisional = 0;
    while (at < size && !provisional) {
        /* The first group that is not final still begins with a pair: a core, but not yet a
         * symbol of the next level. */
        provisional = !group_is_final(at, size) && !parser->cuts[at + 2];
        size_t end = at + (group_is_final(at, size) ? group_size(parser->cuts, at, size) : 2);
        uint32_t symbol = symbols[at], label = labels[at];
        for (at++; at < end; at++) {
            if (!index_find_rule(parser->index, symbol, symbols[at], &symbol))
                return false;
            label = label_of_pair(label, labels[at]);
        }
        symbols[start + raised] = symbol;
        labels[raised++] = label;
    }
    memmove(symbols + start + raised, symbols + at,
            (parser->count - parser->first - at) * sizeof *symbols);
    parser->count -= at - start - raised;
    parser->first += start;
    parser->level_size = raised - provisional;
    return true;
}

ssize_t cores_of_pattern(const struct grammar_index *index, struct bytes pattern, uint32_t *cores)
{
    struct core_parser parser = {
        .index = index,
        .symbols = cores,
        .count = pattern.size,
        .level_size = pattern.size,
        .labels = calloc(pattern.size, sizeof *parser.labels),
        .cuts = calloc(pattern.size, sizeof *parser.cuts),
    };
    ssize_t result = -ENOMEM;
    if (parser.labels && parser.cuts) {
        for (size_t i = 0; i < pattern.size; i++)
            cores[i] = parser.labels[i] = pattern.data[i];
        bool known = true;
        while (known && parser.level_size > 0)
            known = raise_level(&parser);
        result = known ? (ssize_t)parser.count : 0;
    }
    free(parser.labels);
    free(parser.cuts);
    return result;
}
