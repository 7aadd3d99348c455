/* An Aho-Corasick automaton in a double array gives the longest token that ends at each byte. The
 * others that end there are its suffixes, which hang off it in a chain. */
#include "codec/train/parser.h"

#include <assert.h>
#include <stdlib.h>

#include "codec/base/list.h"

/* The root is node 0, and byte b leads from it to node 1 + b. */
#define ROOT 0
#define VACANT UINT32_MAX

/* Ties are not broken among tokens that are heavier than this. */
#define COMMON_WEIGHT (1u << 19)

/* Each step waits for a cache miss, so this many stretches of the text are walked side by side. */
#define LANES 16
#define LANE_SIZE_MIN 128

struct parser_node {
    uint32_t base; /* byte b leads to node base + b, if that node's parent is this one */
    uint32_t parent;
    uint32_t fallback; /* the node of the longest proper suffix */
    uint32_t token;    /* the longest token that ends here */
};

struct suffix_link {
    uint32_t shorter; /* the longest token that is a proper suffix, or NO_TOKEN */
    uint16_t size;
    uint16_t cost;
};

struct parser {
    struct parser_node *nodes;
    struct suffix_link *links;
};

/* The sorted tokens from `first` to `end` are longer than `depth`, and all pass through `node`. */
struct parser_branch {
    uint32_t node, first, end, depth;
};

struct parser_builder {
    const struct vocabulary *vocabulary;
    struct suffix_link *links;
    uint32_t *sorted;
    struct sink nodes;
    uint32_t hole;               /* no node below this is vacant, but for the first few */
    uint32_t frontier;           /* a node with several children looks for room from here on */
    struct parser_branch *queue; /* a ring; the branches in it never share a token */
    size_t head, tail;
};

/* Among parses of one length, that with the commoner tokens wins. The weight then gathers on fewer
 * tokens, and the others can be dropped. */
uint16_t parser_cost(const struct vocabulary_entry *entry)
{
    unsigned rarity = MAX(__builtin_clzll(entry->weight | 1) - __builtin_clzll(COMMON_WEIGHT), 0);
    return entry->cost * SYMBOL_COST + rarity;
}

static int by_text(const void *left, const void *right, void *vocabulary)
{
    struct bytes a = vocabulary_text(vocabulary, *(const uint32_t *)left);
    struct bytes b = vocabulary_text(vocabulary, *(const uint32_t *)right);
    int order = memcmp(a.data, b.data, MIN(a.size, b.size));
    return order ? order : (int)a.size - (int)b.size;
}

static uint32_t step(const struct parser_node *nodes, uint32_t state, uint8_t byte)
{
    while (nodes[nodes[state].base + byte].parent != state)
        state = nodes[state].fallback;
    return nodes[state].base + byte;
}

/* Returns the nodes, with vacant ones enough that any byte may be tried from `base`; or NULL. */
static struct parser_node *nodes_through(struct parser_builder *builder, uint32_t base)
{
    size_t wanted = ((size_t)base + 2 * SINGLE_BYTES) * sizeof(struct parser_node);
    if (builder->nodes.size < wanted) {
        size_t more = wanted - builder->nodes.size + SINGLE_BYTES * sizeof(struct parser_node);
        uint8_t *room = sink_reserve(&builder->nodes, more);
        if (!room)
            return NULL;
        memset(room, 0xff, more);
        builder->nodes.size += more;
    }
    return LIST_ITEMS(builder->nodes, struct parser_node);
}

/* Returns a base from which these bytes lead to vacant nodes, or -ENOMEM. */
static int find_base(struct parser_builder *builder, const uint8_t *bytes, size_t count)
{
    builder->frontier = MAX(builder->frontier, builder->hole);
    for (uint32_t *at = count == 1 ? &builder->hole : &builder->frontier;; ++*at) {
        const struct parser_node *nodes = nodes_through(builder, *at);
        if (!nodes)
            return -ENOMEM;
        uint32_t base = *at - bytes[0];
        size_t fitting = 0;
        while (fitting < count && nodes[base + bytes[fitting]].parent == VACANT)
            fitting++;
        if (fitting == count)
            return base;
    }
}

static void add_child(struct parser_builder *builder, uint32_t parent, uint8_t byte,
                      struct parser_branch child)
{
    struct parser_node *nodes = LIST_ITEMS(builder->nodes, struct parser_node);
    uint32_t fallback = parent == ROOT ? ROOT : step(nodes, nodes[parent].fallback, byte);
    struct parser_node node = {0, parent, fallback, nodes[fallback].token};
    uint32_t id = builder->sorted[child.first];
    if (builder->links[id].size == child.depth) {
        builder->links[id].shorter = node.token;
        node.token = id;
        child.first++;
    }
    nodes[child.node] = node;
    if (child.first < child.end)
        builder->queue[builder->tail++ % builder->vocabulary->count] = child;
}

static int add_children(struct parser_builder *builder, struct parser_branch branch)
{
    uint8_t bytes[SINGLE_BYTES] = {0};
    uint32_t firsts[SINGLE_BYTES + 1];
    size_t count = 0;
    for (uint32_t i = branch.first; i < branch.end; i++) {
        uint8_t byte = vocabulary_text(builder->vocabulary, builder->sorted[i]).data[branch.depth];
        if (count == 0 || byte != bytes[count - 1]) {
            bytes[count] = byte;
            firsts[count++] = i;
        }
    }
    firsts[count] = branch.end;
    int base = branch.node == ROOT ? 1 : find_base(builder, bytes, count);
    if (base < 0)
        return base;
    LIST_ITEMS(builder->nodes, struct parser_node)[branch.node].base = base;
    for (size_t i = 0; i < count; i++)
        add_child(
            builder, branch.node, bytes[i],
            (struct parser_branch){base + bytes[i], firsts[i], firsts[i + 1], branch.depth + 1});
    return 0;
}

/* Breadth first, so that the nodes that a fallback can reach are complete. */
static int build(struct parser_builder *builder, const struct model *model)
{
    const struct vocabulary *vocabulary = builder->vocabulary;
    struct parser_node *nodes = nodes_through(builder, builder->hole);
    if (!nodes)
        return -ENOMEM;
    for (uint32_t id = 0; id < vocabulary->count; id++) {
        const struct vocabulary_entry *entry = &vocabulary->entries[id];
        builder->sorted[id] = id;
        builder->links[id] = (struct suffix_link){NO_TOKEN, entry->size, parser_cost(entry)};
    }
    qsort_r(builder->sorted, vocabulary->count, sizeof(uint32_t), by_text, (void *)vocabulary);
    nodes[ROOT].fallback = ROOT;
    int error = add_children(builder, (struct parser_branch){ROOT, 0, vocabulary->count, 0});
    while (error == 0 && builder->head < builder->tail) {
        error = add_children(builder, builder->queue[builder->head++ % vocabulary->count]);
        if (error == 0)
            error = model_cancel_error(model);
    }
    return error;
}

int parser_new(const struct model *model, struct parser **out)
{
    size_t count = model->vocabulary.count;
    struct parser *parser = malloc(sizeof *parser);
    if (!parser)
        return -ENOMEM;
    struct parser_builder builder = {
        .vocabulary = &model->vocabulary,
        .links = calloc(count, sizeof(struct suffix_link)),
        .sorted = calloc(count, sizeof(uint32_t)),
        .queue = calloc(count, sizeof(struct parser_branch)),
        .hole = 1 + SINGLE_BYTES,
    };
    int error = builder.links && builder.sorted && builder.queue ? build(&builder, model) : -ENOMEM;
    free(builder.sorted);
    free(builder.queue);
    *parser = (struct parser){LIST_ITEMS(builder.nodes, struct parser_node), builder.links};
    if (error < 0)
        parser_free(parser);
    else
        *out = parser;
    return error;
}

void parser_free(struct parser *parser)
{
    if (!parser)
        return;
    free(parser->nodes);
    free(parser->links);
    free(parser);
}

uint16_t parser_set_cost(struct parser *parser, uint32_t id, uint16_t cost)
{
    assert(id >= SINGLE_BYTES || cost != COST_BARRED);
    uint16_t former = parser->links[id].cost;
    parser->links[id].cost = cost;
    return former;
}

struct parser_lane {
    uint32_t at, end, state;
};

/* Takes one edge or one fallback, without a branch that depends on the text. */
static inline void advance(const struct parser_node *nodes, const uint8_t *text,
                           struct parser_lane *lane, uint32_t *states)
{
    const struct parser_node *node = &nodes[lane->state];
    uint32_t next = node->base + text[lane->at];
    uint32_t found = -(uint32_t)(nodes[next].parent == lane->state);
    lane->state = (next & found) | (node->fallback & ~found);
    states[lane->at] = lane->state;
    lane->at -= found;
}

static void walk_lanes(const struct parser_node *nodes, const uint8_t *text,
                       struct parser_lane *lanes, size_t count, uint32_t *states)
{
    while (count > 0)
        for (struct parser_lane *lane = lanes; lane < lanes + count; lane++) {
            advance(nodes, text, lane, states);
            if (lane->at == lane->end) {
                *lane = lanes[--count];
                continue;
            }
            /* What the next turn needs is fetched while the other lanes have theirs. */
            const struct parser_node *node = &nodes[lane->state];
            __builtin_prefetch(&nodes[node->base + text[lane->at]]);
            __builtin_prefetch(&nodes[node->fallback]);
        }
}

/* Records the state after each byte. */
static void walk(const struct parser_node *nodes, struct bytes text, uint32_t *states)
{
    struct parser_lane lanes[LANES];
    size_t count = MIN((text.size + LANE_SIZE_MIN - 1) / LANE_SIZE_MIN, LANES);
    for (size_t i = 0; i < count; i++)
        lanes[i] = (struct parser_lane){text.size * i / count, text.size * (i + 1) / count, ROOT};
    walk_lanes(nodes, text.data, lanes, count, states);
    /* A lane began without its context, so it is wrong until it agrees with the one before. */
    for (size_t i = 1; i < count; i++)
        for (size_t at = text.size * i / count; at < text.size; at++) {
            uint32_t state = step(nodes, states[at - 1], text.data[at]);
            if (state == states[at])
                break;
            states[at] = state;
        }
}

/* A path is `cost << 32 | id of its last token`, so that one comparison picks both. */
size_t parser_run(const struct parser *parser, struct bytes text, struct parse_room *room,
                  uint32_t *ids)
{
    assert(text.size <= PARSE_SIZE_MAX);
    const struct suffix_link *links = parser->links;
    uint64_t *paths = room->paths;
    walk(parser->nodes, text, room->states);
    for (size_t at = 0; at < text.size; at++) {
        room->states[at] = parser->nodes[room->states[at]].token;
        __builtin_prefetch(&links[room->states[at]]);
    }
    paths[0] = 0;
    for (size_t end = 1; end <= text.size; end++) {
        uint64_t best = UINT64_MAX;
        for (uint32_t id = room->states[end - 1]; id != NO_TOKEN; id = links[id].shorter) {
            uint64_t path = ((paths[end - links[id].size] >> 32) + links[id].cost) << 32 | id;
            best = MIN(best, path);
        }
        paths[end] = best;
    }
    uint32_t *first = room->states + text.size;
    for (size_t end = text.size; end > 0; end -= links[*first].size)
        *--first = (uint32_t)paths[end];
    size_t count = room->states + text.size - first;
    memcpy(ids, first, count * sizeof *ids);
    return count;
}
