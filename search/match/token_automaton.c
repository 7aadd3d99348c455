/* The state has a bit for each position of the stretches, which lie side by side in lanes; needles
 * share a lane if there are many. Its top bit is always set. A token's effect fits one word:
 *
 *   length  how far it shifts the state
 *   sets    the bits that it sets, whatever came before
 *   spares  the complement of the bits of the old state from which it completes a stretch
 *   keeps   the bits that can be set after it
 *
 * A word of zeros spares nothing, so one test catches both a match and a token not yet met. */
#include "search/match/token_automaton.h"

#include <stdlib.h>

#include "codec/base/cpu.h"
#include "search/match/byte_sets.h"

#define STATE_BITS 19
#define STATE_MASK ((UINT64_C(1) << STATE_BITS) - 1)
#define POSITIONS (STATE_BITS - 1)
#define ALWAYS (UINT64_C(1) << POSITIONS)
#define LENGTH_MASK 31
#define SETS_SHIFT 5
#define SPARES_SHIFT (SETS_SHIFT + STATE_BITS)
#define KEEPS_SHIFT (SPARES_SHIFT + STATE_BITS)

/* Computing a token's effect costs cache misses on every core that shares the table. So after this
 * many, effects are computed for a group of neighbouring ranks at once, whose text and effects lie
 * side by side. */
#define COMPUTED_SINGLY 256
#define NEIGHBOURS 128

struct token_automaton {
    const struct codebook *book;
    enum cpu_level level;
    uint32_t firsts, lasts;     /* the two ends of each lane */
    uint32_t open;              /* the positions that any text reaches */
    uint32_t fits[BYTE_VALUES]; /* the positions that accept each byte */
    atomic_uint computed;
    _Atomic(uint64_t) effects[]; /* for each rank, and one that stays zero for bad ranks */
};

/* A stretch that is narrower than its lane lies at the lane's end, after positions for any byte. */
static void fill_lane(struct token_automaton *automaton, const struct pattern *pattern,
                      size_t anchor, size_t first, size_t width)
{
    for (size_t i = 0; i < width; i++) {
        struct set_members bytes;
        set_list(pattern_set(pattern, (ptrdiff_t)(anchor + 1 + i) - (ptrdiff_t)width), &bytes);
        for (size_t j = 0; j < bytes.count; j++)
            automaton->fits[bytes.each[j]] |= 1u << (first + i);
    }
    automaton->firsts |= 1u << first;
    automaton->lasts |= (1u << (first + width)) >> 1;
}

static void find_open_positions(struct token_automaton *automaton)
{
    uint32_t fit_all = UINT32_MAX;
    for (size_t byte = 0; byte < BYTE_VALUES; byte++)
        fit_all &= automaton->fits[byte];
    for (size_t i = 0; i < POSITIONS; i++)
        automaton->open = (automaton->open << 1 | automaton->firsts) & fit_all;
}

struct token_automaton *token_automaton_new(const struct codebook *book,
                                            const struct patterns *patterns, uint8_t *anchors)
{
    struct token_automaton *automaton =
        calloc(1, sizeof(*automaton) + (book->count + 1) * sizeof(*automaton->effects));
    if (!automaton)
        return NULL;
    automaton->book = book;
    automaton->level = cpu_level();
    size_t lanes = MIN(patterns->count, AUTOMATON_LANES);
    for (size_t i = 0; i < patterns->count; i++) {
        const struct pattern *pattern = &patterns->each[i];
        size_t width = POSITIONS / lanes;
        anchors[i] =
            (uint8_t)(pattern_rare_stretch(pattern, width) + MIN(width, pattern->head) - 1);
        fill_lane(automaton, pattern, anchors[i], i % lanes * width, width);
    }
    find_open_positions(automaton);
    return automaton;
}

static uint64_t effect_of(const struct token_automaton *automaton, struct bytes token)
{
    const uint64_t firsts = automaton->firsts;
    uint64_t sets = automaton->open, keeps = STATE_MASK, completes = 0, reached = 0;
    size_t i = 0;
    for (; i < token.size && keeps != sets; i++) {
        uint32_t fits = automaton->fits[token.data[i]];
        reached |= sets = (sets << 1 | firsts) & fits;
        keeps = (keeps << 1 | firsts) & fits;
        completes |= (keeps & automaton->lasts) >> (i + 1);
    }
    /* From here on, what came before the token makes no difference. */
    for (; i < token.size; i++)
        reached |= keeps = sets = (sets << 1 | firsts) & automaton->fits[token.data[i]];
    if (reached & automaton->lasts)
        completes |= ALWAYS;
    return MIN(token.size, STATE_BITS) | (sets | ALWAYS) << SETS_SHIFT |
           (~completes & STATE_MASK) << SPARES_SHIFT | (keeps | ALWAYS) << KEEPS_SHIFT;
}

static inline bool completes(uint32_t state, uint64_t effect)
{
    return state & ~(uint32_t)(effect >> SPARES_SHIFT);
}

static inline uint32_t advance(uint32_t state, uint64_t effect)
{
    return (state << (effect & LENGTH_MASK) | (uint32_t)effect >> SETS_SHIFT) &
           (uint32_t)(effect >> KEEPS_SHIFT);
}

static inline uint64_t known_effect(struct token_automaton *automaton, size_t rank)
{
    return atomic_load_explicit(&automaton->effects[rank], memory_order_relaxed);
}

/* Returns the stoppers that are left from the first that completes a stretch or is not yet met. */
static inline __attribute__((always_inline)) uint64_t
skip_with(struct token_automaton *automaton, uint32_t *state, const struct rank_batch *ranks)
{
    uint64_t stoppers = ranks->stoppers;
    uint32_t now = *state & STATE_MASK;
    for (; stoppers; stoppers &= stoppers - 1) {
        uint64_t effect = known_effect(automaton, ranks->each[(size_t)__builtin_ctzll(stoppers)]);
        if (completes(now, effect))
            break;
        now = advance(now, effect);
    }
    *state = now;
    return stoppers;
}

#if defined(__x86_64__)
__attribute__((target("bmi,bmi2"))) static uint64_t
skip_bmi(struct token_automaton *automaton, uint32_t *state, const struct rank_batch *ranks)
{
    return skip_with(automaton, state, ranks);
}
#endif

static uint64_t skip(struct token_automaton *automaton, uint32_t *state,
                     const struct rank_batch *ranks)
{
#if defined(__x86_64__)
    if (automaton->level >= CPU_AVX2)
        return skip_bmi(automaton, state, ranks);
#endif
    return skip_with(automaton, state, ranks);
}

static void compute_effects(struct token_automaton *automaton, uint32_t rank)
{
    uint32_t first = rank, end = rank + 1;
    if (automaton->computed < COMPUTED_SINGLY) {
        automaton->computed++;
    } else {
        first -= rank % NEIGHBOURS;
        end = MIN(first + NEIGHBOURS, automaton->book->count);
    }
    for (uint32_t each = first; each < end; each++)
        atomic_store_explicit(&automaton->effects[each],
                              effect_of(automaton, codebook_token(automaton->book, each)),
                              memory_order_relaxed);
}

size_t token_automaton_step(struct token_automaton *automaton, uint32_t *state,
                            struct rank_batch *ranks)
{
    for (uint64_t left; (left = skip(automaton, state, ranks)) != 0;) {
        size_t place = (size_t)__builtin_ctzll(left);
        uint32_t rank = ranks->each[place];
        if (known_effect(automaton, rank) == 0 && rank < automaton->book->count)
            compute_effects(automaton, rank);
        uint64_t effect = known_effect(automaton, rank);
        bool found = completes(*state, effect);
        *state = advance(*state, effect);
        ranks->stoppers = left & (left - 1);
        if (found)
            return place;
    }
    return RANKS_BATCH;
}
