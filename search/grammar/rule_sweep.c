/* The search for needles that have no useful core: one pass over the rules, children first. Each
 * symbol gets the state that an automaton is in after reading its expansion. At a rule's seam,
 * where its children meet, the automaton goes on from the left child's state, only until no match
 * that began there is alive, which mostly takes one byte or none. Shift-And serves short needles,
 * and Knuth-Morris-Pratt the rest.
 *
 * For ordinary patterns that is linear in the grammar. The worst case is the number of rules times
 * the length of the pattern, for a long periodic pattern in periodic text or in a forged
 * grammar. */
#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "search/grammar/grammar_hits.h"

/* The most that is expanded at a time, and the growth up to there. */
#define PIECE_MAX 4096
#define PIECE_GROWTH 2

struct rule_sweep {
    struct grammar_hits *hits;
    struct bytes pattern;
    uint64_t *states;

    /* Shift-And: bit i of a state says that i + 1 bytes have matched. */
    uint64_t accepts[TERMINALS];
    uint64_t whole;

    /* Knuth-Morris-Pratt, if not NULL: a state is the most bytes that have matched. This is the
     * state to try next after a mismatch, or -1, and in the last entry after a match. */
    int32_t *fallbacks;
};

/* The automaton on its way into the right child of a variable. */
struct rule_crossing {
    uint32_t variable;
    uint64_t position; /* of the seam within the variable */
    uint64_t read;     /* bytes since */
    uint64_t state;    /* 0 once no match that began before the seam is alive */
};

static void add_match(struct rule_sweep *sweep, const struct rule_crossing *crossing)
{
    hits_append(sweep->hits, crossing->variable,
                crossing->position + crossing->read - sweep->pattern.size);
}

static inline void step_shift_and(struct rule_sweep *sweep, struct rule_crossing *crossing,
                                  uint8_t byte)
{
    crossing->state = crossing->state << 1 & sweep->accepts[byte];
    if (crossing->state & sweep->whole) {
        add_match(sweep, crossing);
        crossing->state ^= sweep->whole;
    }
}

static inline void step_kmp(struct rule_sweep *sweep, struct rule_crossing *crossing, uint8_t byte)
{
    int64_t matched = (int64_t)crossing->state;
    while (matched >= 0 && sweep->pattern.data[matched] != byte)
        matched = sweep->fallbacks[matched];
    if (++matched == (int64_t)sweep->pattern.size) {
        add_match(sweep, crossing);
        matched = sweep->fallbacks[matched];
    }
    crossing->state = (uint64_t)matched > crossing->read ? (uint64_t)matched : 0;
}

static inline void read_piece(struct rule_sweep *sweep, struct rule_crossing *crossing,
                              struct bytes piece)
{
    for (size_t i = 0; i < piece.size && crossing->state != 0; i++) {
        crossing->read++;
        if (sweep->fallbacks)
            step_kmp(sweep, crossing, piece.data[i]);
        else
            step_shift_and(sweep, crossing, piece.data[i]);
    }
}

/* Records the occurrences that cross the variable's seam, and returns its state. */
static uint64_t cross_rule(struct rule_sweep *sweep, uint32_t variable)
{
    const struct grammar *grammar = sweep->hits->grammar;
    const uint32_t *child = grammar->symbols[variable].child;
    const struct symbol *right = &grammar->symbols[child[RIGHT]];
    struct rule_crossing crossing = {
        .variable = variable,
        .position = grammar->symbols[variable].length - right->length,
        .state = sweep->states[child[LEFT]],
    };
    uint64_t head = htole64(right->head);
    read_piece(sweep, &crossing, bytes_of(&head, MIN(right->length, HEAD_SIZE)));
    while (crossing.state != 0 && crossing.read < right->length) {
        uint8_t piece[PIECE_MAX];
        size_t size =
            MIN(right->length - crossing.read, MIN(crossing.read * PIECE_GROWTH, PIECE_MAX));
        grammar_expand(grammar, child[RIGHT], crossing.read, (struct buffer){piece, size});
        read_piece(sweep, &crossing, bytes_of(piece, size));
    }
    uint64_t within = sweep->states[child[RIGHT]];
    return sweep->fallbacks ? MAX(crossing.state, within) : crossing.state | within;
}

static void prepare_shift_and(struct rule_sweep *sweep, const struct needle *needle)
{
    size_t size = needle->text.size;
    sweep->whole = UINT64_C(1) << (size - 1) % NEEDLE_SETS_MAX;
    for (unsigned byte = 0; byte < TERMINALS; byte++) {
        for (size_t i = 0; i < size; i++) {
            bool accepted = needle->sets ? byte_set_has(&needle->sets[i], (uint8_t)byte)
                                         : needle->text.data[i] == byte;
            sweep->accepts[byte] |= (uint64_t)accepted << i;
        }
        bool begins = sweep->accepts[byte] & 1;
        if (begins && size == 1)
            hits_append(sweep->hits, byte, 0);
        else
            sweep->states[byte] = begins;
    }
}

/* A fallback never leads to the byte that has just failed, so even from the deepest state, where
 * each seam may start afresh, one byte takes a logarithmic number of them. */
static int prepare_kmp(struct rule_sweep *sweep)
{
    const uint8_t *pattern = sweep->pattern.data;
    size_t size = sweep->pattern.size;
    int32_t *fallbacks = size < INT32_MAX ? calloc(size + 1, sizeof *fallbacks) : NULL;
    if (!fallbacks)
        return -ENOMEM;
    int32_t border = fallbacks[0] = -1;
    for (size_t i = 1; i <= size; i++) {
        while (border >= 0 && pattern[border] != pattern[i - 1])
            border = fallbacks[border];
        border++;
        fallbacks[i] = i < size && pattern[i] == pattern[border] ? fallbacks[border] : border;
    }
    sweep->fallbacks = fallbacks;
    sweep->states[pattern[0]] = 1;
    return 0;
}

static int sweep_rules(struct rule_sweep *sweep, const atomic_bool *cancel)
{
    const struct symbol *symbols = sweep->hits->grammar->symbols;
    uint32_t count = sweep->hits->grammar->symbol_count;
    uint64_t *states = sweep->states;
    bool *holds = sweep->hits->holds;
    for (uint32_t variable = TERMINALS; variable < count; variable++) {
        if (is_cancelled(cancel))
            return -ECANCELED;
        uint32_t left = symbols[variable].child[LEFT], right = symbols[variable].child[RIGHT];
        holds[variable] = holds[left] | holds[right];
        states[variable] = states[left] == 0 ? states[right] : cross_rule(sweep, variable);
    }
    return sink_error(&sweep->hits->series);
}

int hits_by_rule_sweep(struct grammar_hits *hits, const struct needle *needle,
                       const atomic_bool *cancel)
{
    struct rule_sweep sweep = {.hits = hits, .pattern = needle->text};
    sweep.states = calloc(hits->grammar->symbol_count, sizeof *sweep.states);
    if (!sweep.states)
        return -ENOMEM;
    int error = 0;
    if (needle->text.size <= NEEDLE_SETS_MAX)
        prepare_shift_and(&sweep, needle);
    else
        error = prepare_kmp(&sweep);
    if (error == 0)
        error = sweep_rules(&sweep, cancel);
    free(sweep.fallbacks);
    free(sweep.states);
    return error;
}
