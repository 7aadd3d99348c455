/* The automaton is larger than a core's cache and its failures are unpredictable. So the text is
 * cut into lanes that take steps in turn, without branches, and each step prefetches for the next.
 * A lane starts without the text after it, so its first matches are corrected afterwards. */
#include <assert.h>

#include "codec/stream/encoder_automaton.h"

/* Not a power of two, or the lanes of a 64 KiB block would all fall in the same cache sets. */
#define LANES 15
#define LANE_SIZE_MIN 32

/* A lane is about to read the byte at `at`. It goes to `child` if that has the byte as its label,
 * and otherwise tries the same byte from `failure`. */
struct automaton_lane {
    const struct automaton_state *child;
    const struct automaton_state *failure;
    size_t at;
    size_t stop; /* it leaves this byte, its first, unread */
};

static inline void prepare_step(struct automaton_lane *lane, const struct automaton_state *states,
                                const struct automaton_state *from, uint8_t byte)
{
    const struct automaton_state *child = &states[from->base + byte];
    const struct automaton_state *failure = &states[from->link >> LABEL_BITS];
    __builtin_prefetch(child);
    __builtin_prefetch(failure);
    lane->child = child;
    lane->failure = failure;
}

/* A failure writes a match that a later step corrects. */
static void run_lanes(const struct automaton_state *states, const uint8_t *text,
                      uint32_t *restrict matches, struct automaton_lane *restrict lanes,
                      size_t count, size_t rounds)
{
    for (; rounds > 0; rounds--) {
        for (struct automaton_lane *lane = lanes; lane < lanes + count; lane++) {
            size_t at = lane->at;
            uintptr_t found = -(uintptr_t)((lane->child->link & LABEL_MASK) == text[at]);
            uintptr_t child = (uintptr_t)lane->child, failure = (uintptr_t)lane->failure;
            matches[at] = lane->child->match;
            lane->at = at += found;
            prepare_step(lane, states,
                         (const struct automaton_state *)(failure ^ ((failure ^ child) & found)),
                         text[at]);
        }
    }
}

/* Reads a lane's first byte, and returns the state after it. */
static uint32_t finish_lane(const struct automaton_state *states, const uint8_t *text,
                            uint32_t *matches, const struct automaton_lane *lane)
{
    uint32_t state = (uint32_t)(lane->child - states);
    if ((lane->child->link & LABEL_MASK) != text[lane->at])
        state = automaton_step(states, (uint32_t)(lane->failure - states), text[lane->at]);
    matches[lane->at] = states[state].match;
    return state;
}

/* The lane of bytes `first` to `end` began at the root instead of at `state`. Reads it again from
 * both until they agree, which takes at most the size of a token, and corrects its last state. */
static void correct_lane(const struct automaton_state *states, const uint8_t *text,
                         uint32_t *matches, size_t first, size_t end, uint32_t state,
                         uint32_t *last)
{
    for (uint32_t from_root = ROOT; state != from_root; end--) {
        if (end == first) {
            *last = state;
            return;
        }
        from_root = automaton_step(states, from_root, text[end - 1]);
        state = automaton_step(states, state, text[end - 1]);
        matches[end - 1] = states[state].match;
    }
}

void automaton_run(const struct encoder_automaton *automaton, struct bytes text, uint32_t *matches)
{
    assert(text.size > 0);
    const struct automaton_state *states = automaton->states;
    size_t count = MIN(text.size / LANE_SIZE_MIN + 1, LANES), size = text.size / count;
    struct automaton_lane lanes[LANES];
    uint32_t lasts[LANES];
    for (size_t i = 0; i < count; i++) {
        lanes[i] = (struct automaton_lane){.at = (i + 1 < count ? (i + 1) * size : text.size) - 1,
                                           .stop = i * size};
        prepare_step(&lanes[i], states, &states[ROOT], text.data[lanes[i].at]);
    }
    for (size_t active = count; active > 0;) {
        size_t rounds = text.size;
        for (size_t i = active; i-- > 0;) {
            if (lanes[i].at > lanes[i].stop) {
                rounds = MIN(rounds, lanes[i].at - lanes[i].stop);
            } else {
                lasts[lanes[i].stop / size] = finish_lane(states, text.data, matches, &lanes[i]);
                lanes[i] = lanes[--active];
            }
        }
        if (active > 0)
            run_lanes(states, text.data, matches, lanes, active, rounds);
    }
    for (size_t i = count - 1; i > 0; i--)
        correct_lane(states, text.data, matches, (i - 1) * size, i * size, lasts[i], &lasts[i - 1]);
}
