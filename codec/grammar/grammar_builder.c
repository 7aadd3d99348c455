/* Parses texts as they stream by. Each level of the parse holds a short queue of symbols, and
 * passes the groups that no later text can change on to the level above. */
#include <errno.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "codec/grammar/landmarks.h"
#include "codec/grammar/rules.h"

/* Bytes parsed at a time: enough to spread the cost of visiting every level, and few enough for
 * the busy levels to stay in the first-level cache. */
#define BATCH 2048
#define QUEUE_MAX (BATCH + CUT_BEHIND + GROUP_MAX + CUT_AHEAD)

#define LOOKUPS_AT_ONCE 64
#define SLOT_BITS_FIRST 12
#define SYMBOL_MASK (GRAMMAR_SYMBOLS_MAX - 1)

struct parse_level {
    uint32_t symbols[QUEUE_MAX];
    uint32_t labels[QUEUE_MAX];
    size_t count;
    size_t grouped; /* how many at the front are only kept for the cuts that follow */
};

/* Finds a variable by its children. At its fullest, 128 MiB of rules and as much of slots. */
struct dictionary {
    struct rule *rules; /* by symbol, with room for half as many as there are slots */
    uint32_t symbol_count;
    uint32_t *slots; /* linear probing: 0, or a variable below 8 bits of its rule's hash */
    unsigned slot_bits;
};

struct grammar_builder {
    struct dictionary dictionary;
    struct sink roots;      /* uint32_t for each ended text */
    uint32_t ended_symbols; /* the later ones belong to the current text alone */
    uint64_t text_size;
    struct parse_level levels[GRAMMAR_LEVELS_MAX + 1];
};

static inline uint64_t hash_of_rule(struct rule rule)
{
    return hash_of_pair(rule.child[LEFT], rule.child[RIGHT]);
}

static inline size_t home_slot(const struct dictionary *dictionary, uint64_t hash)
{
    return hash >> (64 - dictionary->slot_bits);
}

static inline uint32_t tag_of(uint64_t hash)
{
    return (uint32_t)hash & ~SYMBOL_MASK;
}

/* Returns the slot that holds the rule, or the empty one that would. */
static inline uint32_t *find_slot(const struct dictionary *dictionary, struct rule rule,
                                  uint64_t hash)
{
    size_t mask = ((size_t)1 << dictionary->slot_bits) - 1;
    for (size_t at = home_slot(dictionary, hash);; at = (at + 1) & mask) {
        uint32_t *slot = &dictionary->slots[at];
        uint32_t symbol = *slot ^ tag_of(hash);
        if (*slot == 0 ||
            (symbol <= SYMBOL_MASK && memcmp(&dictionary->rules[symbol], &rule, sizeof rule) == 0))
            return slot;
    }
}

static int resize(struct dictionary *dictionary, unsigned slot_bits)
{
    size_t slot_count = (size_t)1 << slot_bits;
    struct rule *rules = realloc(dictionary->rules, slot_count / 2 * sizeof *rules);
    if (!rules)
        return -ENOMEM;
    dictionary->rules = rules;
    uint32_t *slots = calloc(slot_count, sizeof *slots);
    if (!slots)
        return -ENOMEM;
    free(dictionary->slots);
    dictionary->slots = slots;
    dictionary->slot_bits = slot_bits;
    for (uint32_t symbol = TERMINALS; symbol < dictionary->symbol_count; symbol++) {
        uint64_t hash = hash_of_rule(rules[symbol]);
        *find_slot(dictionary, rules[symbol], hash) = tag_of(hash) | symbol;
    }
    return 0;
}

/* Makes room for up to QUEUE_MAX more variables. */
static int make_room(struct dictionary *dictionary, size_t more)
{
    size_t needed = dictionary->symbol_count + more;
    if (needed > GRAMMAR_SYMBOLS_MAX)
        return -E2BIG;
    unsigned slot_bits = dictionary->slot_bits;
    while (2 * needed > (size_t)1 << slot_bits)
        slot_bits++;
    return slot_bits == dictionary->slot_bits ? 0 : resize(dictionary, slot_bits);
}

/* Finds or makes the variable of each rule. A lookup waits on memory twice, for the slot and for
 * the rule that it names, so both are fetched for a few dozen lookups at a time. */
static void name_rules(struct dictionary *dictionary, const struct rule *rules, size_t count,
                       uint32_t *variables)
{
    for (size_t first = 0; first < count; first += LOOKUPS_AT_ONCE) {
        size_t size = MIN(count - first, LOOKUPS_AT_ONCE);
        uint64_t hashes[LOOKUPS_AT_ONCE];
        for (size_t i = 0; i < size; i++) {
            hashes[i] = hash_of_rule(rules[first + i]);
            __builtin_prefetch(&dictionary->slots[home_slot(dictionary, hashes[i])]);
        }
        for (size_t i = 0; i < size; i++) {
            uint32_t slot = dictionary->slots[home_slot(dictionary, hashes[i])];
            __builtin_prefetch(&dictionary->rules[slot & SYMBOL_MASK]);
        }
        for (size_t i = 0; i < size; i++) {
            uint32_t *slot = find_slot(dictionary, rules[first + i], hashes[i]);
            if (*slot == 0) {
                *slot = tag_of(hashes[i]) | dictionary->symbol_count;
                dictionary->rules[dictionary->symbol_count++] = rules[first + i];
            }
            variables[first + i] = *slot & SYMBOL_MASK;
        }
    }
}

/* Emptying slots in the reverse of the order in which they were filled breaks no probe chain. */
static void keep_first(struct dictionary *dictionary, uint32_t symbol_count)
{
    while (dictionary->symbol_count > symbol_count) {
        struct rule rule = dictionary->rules[--dictionary->symbol_count];
        *find_slot(dictionary, rule, hash_of_rule(rule)) = 0;
    }
}

/* Drops the symbols before `at`, except those that later cuts depend on. */
static void advance(struct parse_level *level, size_t at)
{
    level->grouped = MIN(at, CUT_BEHIND);
    size_t dropped = at - level->grouped;
    level->count -= dropped;
    memmove(level->symbols, level->symbols + dropped, level->count * sizeof *level->symbols);
    memmove(level->labels, level->labels + dropped, level->count * sizeof *level->labels);
}

/* Where the groups of a level are, so that the loops over them need not branch on their sizes. */
struct level_groups {
    uint16_t starts[QUEUE_MAX / 2];
    uint16_t triples[QUEUE_MAX / 2]; /* the numbers of the groups of three */
    size_t count, triple_count;
};

/* Returns where the last group ends. */
static size_t find_groups(const struct parse_level *level, bool at_end, struct level_groups *groups)
{
    bool cuts[QUEUE_MAX];
    landmarks_cut(level->labels, level->count, cuts);
    size_t at = level->grouped, count = 0, triple_count = 0;
    while (at_end ? at < level->count : group_is_final(at, level->count)) {
        size_t size = group_size(cuts, at, level->count);
        groups->triples[triple_count] = (uint16_t)count;
        groups->starts[count++] = (uint16_t)at;
        triple_count += size == GROUP_MAX;
        at += size;
    }
    groups->count = count;
    groups->triple_count = triple_count;
    return at;
}

/* Moves the final groups of a level to the one above, or all of them at the end of the text. */
static int raise_groups(struct dictionary *dictionary, struct parse_level *level, bool at_end)
{
    int error = make_room(dictionary, level->count);
    if (error < 0)
        return error;
    struct level_groups groups;
    size_t end = find_groups(level, at_end, &groups);

    struct parse_level *above = level + 1;
    uint32_t *symbols = above->symbols + above->count, *labels = above->labels + above->count;
    struct rule rules[QUEUE_MAX / 2];
    for (size_t i = 0; i < groups.count; i++) {
        size_t at = groups.starts[i];
        labels[i] = label_of_pair(level->labels[at], level->labels[at + 1]);
        rules[i] = (struct rule){{level->symbols[at], level->symbols[at + 1]}};
    }
    name_rules(dictionary, rules, groups.count, symbols);

    uint32_t variables[QUEUE_MAX / 2];
    for (size_t triple = 0; triple < groups.triple_count; triple++) {
        size_t i = groups.triples[triple], third = (size_t)groups.starts[i] + 2;
        labels[i] = label_of_pair(labels[i], level->labels[third]);
        rules[triple] = (struct rule){{symbols[i], level->symbols[third]}};
    }
    name_rules(dictionary, rules, groups.triple_count, variables);
    for (size_t triple = 0; triple < groups.triple_count; triple++)
        symbols[groups.triples[triple]] = variables[triple];

    above->count += groups.count;
    advance(level, end);
    return 0;
}

static int feed_batch(struct grammar_builder *builder, struct bytes batch)
{
    struct parse_level *level = builder->levels;
    uint32_t *symbols = level->symbols + level->count, *labels = level->labels + level->count;
    for (size_t i = 0; i < batch.size; i++)
        symbols[i] = labels[i] = batch.data[i];
    level->count += batch.size;

    int error = 0;
    for (; error == 0 && group_is_final(level->grouped, level->count); level++)
        error = raise_groups(&builder->dictionary, level, false);
    return error;
}

int grammar_builder_new(struct grammar_builder **out)
{
    struct grammar_builder *builder = calloc(1, sizeof *builder);
    if (!builder)
        return -ENOMEM;
    builder->dictionary.symbol_count = builder->ended_symbols = TERMINALS;
    if (resize(&builder->dictionary, SLOT_BITS_FIRST) < 0) {
        grammar_builder_free(builder);
        return -ENOMEM;
    }
    *out = builder;
    return 0;
}

void grammar_builder_free(struct grammar_builder *builder)
{
    if (!builder)
        return;
    free(builder->dictionary.rules);
    free(builder->dictionary.slots);
    sink_free(&builder->roots);
    free(builder);
}

int grammar_builder_feed(struct grammar_builder *builder, struct bytes text)
{
    int error = text.size > GRAMMAR_TEXT_SIZE_MAX - builder->text_size ? -E2BIG : 0;
    for (size_t at = 0; error == 0 && at < text.size; at += BATCH)
        error = feed_batch(builder, bytes_of(text.data + at, MIN(text.size - at, BATCH)));
    builder->text_size += text.size;
    if (error < 0)
        grammar_builder_drop_text(builder);
    return error;
}

static uint32_t ended_texts(const struct grammar_builder *builder)
{
    return (uint32_t)LIST_COUNT(builder->roots, uint32_t);
}

static int add_root(struct grammar_builder *builder)
{
    if (builder->text_size == 0)
        return -EINVAL;
    if (ended_texts(builder) == GRAMMAR_TEXTS_MAX)
        return -E2BIG;
    struct parse_level *level = builder->levels;
    for (; level->count > 1; level++) {
        int error = raise_groups(&builder->dictionary, level, true);
        if (error < 0)
            return error;
    }
    return list_add(&builder->roots, level->symbols, sizeof *level->symbols);
}

int grammar_builder_end_text(struct grammar_builder *builder)
{
    int error = add_root(builder);
    if (error == 0)
        builder->ended_symbols = builder->dictionary.symbol_count;
    grammar_builder_drop_text(builder);
    return error < 0 ? error : (int)ended_texts(builder) - 1;
}

void grammar_builder_drop_text(struct grammar_builder *builder)
{
    keep_first(&builder->dictionary, builder->ended_symbols);
    builder->text_size = 0;
    for (size_t i = 0; i < COUNT_OF(builder->levels); i++)
        builder->levels[i].count = builder->levels[i].grouped = 0;
}

int grammar_builder_finish(struct grammar_builder *builder, struct sink *stored)
{
    return grammar_store(builder->dictionary.rules, builder->ended_symbols,
                         LIST_ITEMS(builder->roots, uint32_t), ended_texts(builder), stored);
}
