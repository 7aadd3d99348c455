/* Builds the automaton breadth first, with no trie in between: each state owns the run of tokens
 * that pass through it, and sorting the run by one more byte gives its children. */
#include <stdlib.h>

#include "codec/codebook/codebook_tables.h"
#include "codec/stream/encoder_automaton.h"

#define STATES_MAX (1u << (32 - LABEL_BITS))
#define NO_LABEL LABEL_MASK
#define WORD_BITS 64
/* A search for a base looks no further than this past the last state in use. */
#define SLACK (2 * SINGLE_BYTES + 3 * WORD_BITS)
/* States with like numbers of children fit like gaps, so each class resumes its own search. */
#define CLASSES 9
#define INSERTION_SORT_MAX 24

/* A token that is being followed down from the root, last byte first. */
struct pending_token {
    uint32_t match;
    uint32_t end; /* of its text */
    uint32_t key; /* 0 if it ends at this state, or else 1 + its next byte */
};

/* A state whose children are yet to be made, and the tokens that pass through it. */
struct token_range {
    uint32_t state;
    uint32_t first, end; /* items */
};

struct automaton_builder {
    const struct codebook *book;
    struct automaton_state *states;
    uint32_t *shorter;
    uint64_t *taken_states, *taken_bases; /* bit maps */
    size_t capacity;
    size_t cleared; /* states below this are initialised */
    size_t resume[CLASSES];
    struct pending_token *items, *spare_items;
    struct token_range *runs, *next_runs;
    size_t next_count;
};

static void set_bit(uint64_t *map, size_t bit)
{
    map[bit / WORD_BITS] |= UINT64_C(1) << bit % WORD_BITS;
}

static uint64_t bits_from(const uint64_t *map, size_t bit)
{
    const uint64_t *word = map + bit / WORD_BITS;
    return word[0] >> bit % WORD_BITS | word[1] << 1 << (WORD_BITS - 1 - bit % WORD_BITS);
}

/* Finds an unused base that has all these children free, 64 bases at a time. */
static bool take_base(struct automaton_builder *builder, const uint8_t *labels, size_t count,
                      uint32_t *base)
{
    size_t *word = &builder->resume[count == 1 ? 0 : 32 - __builtin_clz((unsigned)count - 1)];
    for (; *word * WORD_BITS + SLACK <= builder->capacity; ++*word) {
        uint64_t fits = ~builder->taken_bases[*word];
        for (size_t i = 0; i < count && fits; i++)
            fits &= ~bits_from(builder->taken_states, *word * WORD_BITS + labels[i]);
        if (!fits)
            continue;
        *base = (uint32_t)(*word * WORD_BITS) + (uint32_t)__builtin_ctzll(fits);
        set_bit(builder->taken_bases, *base);
        for (; builder->cleared < *base + SINGLE_BYTES; builder->cleared++)
            builder->states[builder->cleared] = (struct automaton_state){.link = NO_LABEL};
        return true;
    }
    return false;
}

/* Stable, so that of two equal tokens the lower rank stays first. */
static void sort_by_key(struct pending_token *items, size_t count, struct pending_token *spare)
{
    if (count <= INSERTION_SORT_MAX) {
        for (size_t i = 1; i < count; i++) {
            struct pending_token item = items[i];
            size_t at = i;
            for (; at > 0 && items[at - 1].key > item.key; at--)
                items[at] = items[at - 1];
            items[at] = item;
        }
        return;
    }
    uint32_t places[SINGLE_BYTES + 2] = {0};
    for (size_t i = 0; i < count; i++)
        places[items[i].key + 1]++;
    for (size_t key = 0; key < SINGLE_BYTES; key++)
        places[key + 1] += places[key];
    for (size_t i = 0; i < count; i++)
        spare[places[items[i].key]++] = items[i];
    memcpy(items, spare, count * sizeof *items);
}

/* Sets the match of a state from its sorted run, and returns the first item that goes deeper. */
static uint32_t set_match(struct automaton_builder *builder, struct token_range run,
                          uint32_t failure)
{
    uint32_t inherited = builder->states[failure].match, first = run.first;
    builder->states[run.state].match =
        builder->items[first].key == 0 ? builder->items[first].match : inherited;
    for (; first < run.end && builder->items[first].key == 0; first++)
        builder->shorter[match_rank(builder->items[first].match)] = inherited;
    return first;
}

static bool expand(struct automaton_builder *builder, struct token_range run, size_t depth)
{
    struct pending_token *items = builder->items;
    struct automaton_state *states = builder->states;
    uint32_t failure = states[run.state].link >> LABEL_BITS, base;
    sort_by_key(items + run.first, run.end - run.first, builder->spare_items);
    struct token_range *children = builder->next_runs + builder->next_count;
    uint8_t labels[SINGLE_BYTES];
    size_t count = 0;
    for (uint32_t i = set_match(builder, run, failure), key = 0; i < run.end; i++) {
        if (items[i].key != key) {
            key = items[i].key;
            labels[count] = (uint8_t)(key - 1);
            children[count++].first = i;
        }
        children[count - 1].end = i + 1;
        items[i].key = match_size(items[i].match) == depth + 1
                           ? 0
                           : 1u + builder->book->text[items[i].end - depth - 2];
    }
    if (count == 0) {
        /* A leaf always fails, so it takes over the moves of its failure state and saves a step. */
        uint32_t label = states[run.state].link & LABEL_MASK;
        states[run.state].base = states[failure].base;
        states[run.state].link = (states[failure].link & ~LABEL_MASK) | label;
        return true;
    }
    if (!take_base(builder, labels, count, &base))
        return false;
    states[run.state].base = base;
    for (size_t i = 0; i < count; i++) {
        uint32_t link = run.state == ROOT ? ROOT : automaton_step(states, failure, labels[i]);
        children[i].state = base + labels[i];
        states[children[i].state].link = link << LABEL_BITS | labels[i];
        set_bit(builder->taken_states, children[i].state);
    }
    builder->next_count += count;
    return true;
}

static bool expand_all(struct automaton_builder *builder)
{
    const struct codebook *book = builder->book;
    for (uint32_t rank = 0; rank < book->count; rank++) {
        uint32_t end = book->starts[rank + 1];
        builder->items[rank] = (struct pending_token){rank << 8 | (end - book->starts[rank]), end,
                                                      1u + book->text[end - 1]};
    }
    builder->states[builder->cleared++] = (struct automaton_state){.link = NO_LABEL};
    set_bit(builder->taken_states, ROOT);
    builder->runs[0] = (struct token_range){ROOT, 0, book->count};
    for (size_t depth = 0, count = 1; count > 0; depth++) {
        builder->next_count = 0;
        for (size_t i = 0; i < count; i++)
            if (!expand(builder, builder->runs[i], depth))
                return false;
        struct token_range *done = builder->runs;
        builder->runs = builder->next_runs;
        builder->next_runs = done;
        count = builder->next_count;
    }
    return true;
}

static struct encoder_automaton *finish(const struct automaton_builder *builder)
{
    size_t count = builder->cleared, ranks = builder->book->count;
    struct encoder_automaton *automaton = table_allocate(
        sizeof *automaton + count * sizeof(struct automaton_state) + ranks * sizeof(uint32_t));
    if (!automaton)
        return NULL;
    struct automaton_state *states = (struct automaton_state *)(automaton + 1);
    automaton->states = memcpy(states, builder->states, count * sizeof *states);
    automaton->shorter = memcpy(states + count, builder->shorter, ranks * sizeof(uint32_t));
    return automaton;
}

static void *build(const struct codebook *book, const void *unused)
{
    (void)unused;
    /* Room for the loosest packing. Pages that are not reached cost nothing. */
    size_t capacity = MIN(8 * (size_t)book->starts[book->count] + 64 * SLACK, STATES_MAX);
    struct automaton_builder builder = {
        .book = book,
        .capacity = capacity,
        .states = table_allocate(capacity * sizeof(struct automaton_state)),
        .shorter = malloc(book->count * sizeof(uint32_t)),
        .taken_states = calloc(capacity / WORD_BITS + 1, sizeof(uint64_t)),
        .taken_bases = calloc(capacity / WORD_BITS + 1, sizeof(uint64_t)),
        .items = calloc(book->count, sizeof(struct pending_token)),
        .spare_items = calloc(book->count, sizeof(struct pending_token)),
        .runs = calloc(book->count, sizeof(struct token_range)),
        .next_runs = calloc(book->count, sizeof(struct token_range)),
    };
    void *scratch[] = {builder.states,      builder.shorter,  builder.taken_states,
                       builder.taken_bases, builder.items,    builder.spare_items,
                       builder.runs,        builder.next_runs};
    bool ready = true;
    for (size_t i = 0; i < COUNT_OF(scratch); i++)
        ready = ready && scratch[i];
    struct encoder_automaton *automaton = ready && expand_all(&builder) ? finish(&builder) : NULL;
    for (size_t i = 0; i < COUNT_OF(scratch); i++)
        free(scratch[i]);
    return automaton;
}

const struct encoder_automaton *automaton_of(const struct codebook *book)
{
    return codebook_table(book, TABLE_AUTOMATON, build, NULL);
}
