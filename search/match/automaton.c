/* The state has a bit for each position of the stretches, which lie side by side in lanes; needles
 * share a lane if there are many. Its top bit is always set. A token's effect fits one word:
 *
 *   length  how far it shifts the state
 *   sets    the bits that it sets, whatever came before
 *   spares  the complement of the bits of the old state from which it completes a stretch
 *   keeps   the bits that can be set after it
 *
 * A word of zeros spares nothing, so one test catches both a match and a token not yet met. */
#include "search/match/automaton.h"

#include <stdlib.h>

#include "search/match/sets.h"

#define STATE_BITS 19
#define STATE_MASK ((UINT64_C(1) << STATE_BITS) - 1)
#define POSITIONS (STATE_BITS - 1)
#define ALWAYS (UINT64_C(1) << POSITIONS)
#define LANES_MAX 4
#define LENGTH_MASK 63
#define SETS_SHIFT 6
#define SPARES_SHIFT (SETS_SHIFT + STATE_BITS)
#define KEEPS_SHIFT (SPARES_SHIFT + STATE_BITS)

struct automaton {
    const struct codebook *book;
    uint32_t firsts, lasts;      /* the two ends of each lane */
    uint32_t fits[BYTE_VALUES];  /* the positions that accept each byte */
    _Atomic(uint64_t) effects[]; /* for each rank, and one that stays zero for bad ranks */
};

/* A stretch that is narrower than its lane lies at the lane's end, after positions for any byte. */
static void fill_lane(struct automaton *automaton, const struct pattern *pattern, size_t anchor,
                      size_t first, size_t width)
{
    for (size_t i = 0; i < width; i++) {
        struct byte_set set = pattern_set(pattern, (ptrdiff_t)(anchor + 1 + i) - (ptrdiff_t)width);
        FOR_EACH_MEMBER(byte, &set)
        automaton->fits[byte] |= 1u << (first + i);
    }
    automaton->firsts |= 1u << first;
    automaton->lasts |= 1u << (first + width - 1);
}

struct automaton *automaton_new(const struct codebook *book, const struct patterns *patterns,
                                uint8_t *anchors)
{
    struct automaton *automaton =
        calloc(1, sizeof(*automaton) + (book->count + 1) * sizeof(*automaton->effects));
    if (!automaton)
        return NULL;
    automaton->book = book;
    size_t lanes = MIN(patterns->count, LANES_MAX);
    for (size_t i = 0; i < patterns->count; i++) {
        const struct pattern *pattern = &patterns->each[i];
        size_t width = POSITIONS / lanes;
        anchors[i] =
            (uint8_t)(pattern_rare_stretch(pattern, width) + MIN(width, pattern->head) - 1);
        fill_lane(automaton, pattern, anchors[i], i % lanes * width, width);
    }
    return automaton;
}

static uint64_t effect_of(const struct automaton *automaton, struct bytes token)
{
    uint64_t sets = 0, keeps = STATE_MASK, completes = 0;
    for (size_t i = 0; i < token.size; i++) {
        uint32_t fits = automaton->fits[token.data[i]];
        sets = (sets << 1 | automaton->firsts) & fits;
        keeps = (keeps << 1 | automaton->firsts) & fits;
        if (sets & automaton->lasts)
            completes |= ALWAYS;
        if (i < POSITIONS)
            completes |= (keeps & automaton->lasts) >> (i + 1);
    }
    return MIN(token.size, STATE_BITS) | (sets | ALWAYS) << SETS_SHIFT |
           (~completes & STATE_MASK) << SPARES_SHIFT | (keeps | ALWAYS) << KEEPS_SHIFT;
}

static inline bool completes(uint64_t state, uint64_t effect)
{
    return state & ~(effect >> SPARES_SHIFT);
}

static inline uint64_t advance(uint64_t state, uint64_t effect)
{
    return (state << (effect & LENGTH_MASK) | effect >> SETS_SHIFT) & effect >> KEEPS_SHIFT;
}

size_t automaton_step(struct automaton *automaton, uint64_t *state, const uint32_t *ranks,
                      size_t count)
{
    uint64_t now = *state & STATE_MASK;
    for (size_t i = 0; i < count; i++) {
        uint64_t effect = atomic_load_explicit(&automaton->effects[ranks[i]], memory_order_relaxed);
        if (__builtin_expect(completes(now, effect), 0)) {
            if (effect == 0 && ranks[i] < automaton->book->count) {
                effect = effect_of(automaton, codebook_token(automaton->book, ranks[i]));
                atomic_store_explicit(&automaton->effects[ranks[i]], effect, memory_order_relaxed);
            }
            if (completes(now, effect)) {
                *state = advance(now, effect);
                return i;
            }
        }
        now = advance(now, effect);
    }
    *state = now;
    return count;
}
