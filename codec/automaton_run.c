/* The automaton is larger than a core's cache and its failures are unpredictable. So the text is
 * cut into lanes that take steps in turn, without branches, and one lane's misses overlap the
 * others'. */
#include "codec/automaton.h"

#define LANES 16
#define LANE_SIZE_MIN 32

struct lane {
    uint32_t state;
    uint32_t at; /* the next byte to read is the one before this */
};

/* A failure takes a step of its own, and writes a state that a later step corrects. */
static void run_lanes(const struct state *table, const uint8_t *text, uint32_t *restrict states,
                      struct lane *restrict lanes, size_t count, size_t rounds)
{
    for (; rounds > 0; rounds--) {
        for (struct lane *lane = lanes; lane < lanes + count; lane++) {
            struct state from = table[lane->state];
            size_t at = lane->at;
            uint32_t byte = text[at - 1], child = from.base + byte;
            uint32_t found = -(uint32_t)((table[child].link & LABEL_MASK) == byte);
            uint32_t failure = from.link >> LABEL_BITS;
            states[at - 1] = child;
            lane->state = failure ^ ((failure ^ child) & found);
            lane->at = (uint32_t)at + found;
            __builtin_prefetch(&table[failure]);
        }
    }
}

/* A lane began at the root, knowing nothing of the text after it. Reads on from the lane after it
 * until the two agree, which takes at most the length of a token. */
static void mend_seam(const struct state *table, const uint8_t *text, uint32_t *states, size_t seam)
{
    for (size_t at = seam; at > 0; at--) {
        uint32_t state = automaton_step(table, states[at], text[at - 1]);
        if (state == states[at - 1])
            break;
        states[at - 1] = state;
    }
}

void automaton_run(const struct automaton *automaton, struct bytes text, uint32_t *states)
{
    size_t count = MIN(text.size / LANE_SIZE_MIN + 1, LANES);
    struct lane lanes[LANES];
    uint32_t stops[LANES];
    for (size_t i = 0; i < count; i++) {
        stops[i] = (uint32_t)(text.size * i / count);
        lanes[i] = (struct lane){ROOT, (uint32_t)(text.size * (i + 1) / count)};
    }
    for (size_t active = count; active > 0;) {
        size_t rounds = text.size;
        for (size_t i = active; i-- > 0;) {
            if (lanes[i].at > stops[i]) {
                rounds = MIN(rounds, lanes[i].at - stops[i]);
            } else {
                lanes[i] = lanes[--active];
                stops[i] = stops[active];
            }
        }
        if (active > 0)
            run_lanes(automaton->states, text.data, states, lanes, active, rounds);
    }
    for (size_t i = count - 1; i > 0; i--)
        mend_seam(automaton->states, text.data, states, text.size * i / count);
}
