/* Finds the longest token that starts at each byte of a text. Private to codec/. */
#ifndef CODEC_STREAM_ENCODER_AUTOMATON_H
#define CODEC_STREAM_ENCODER_AUTOMATON_H

#include "codec/codebook.h"

/* A match is a token's rank and size in one number. No match is 0. */
static inline uint32_t match_rank(uint32_t match)
{
    return match >> 8;
}

static inline uint32_t match_size(uint32_t match)
{
    return match & 0xff;
}

/* An Aho-Corasick automaton of the reversed tokens, as a double array: the child of a state for a
 * byte is state `base + byte`, if that one's label is the byte. No two parents share a base. */
struct automaton_state {
    uint32_t base;
    uint32_t link;  /* the failure state, above LABEL_BITS of label */
    uint32_t match; /* the longest token that ends the reversed text */
};

#define LABEL_BITS 9
#define LABEL_MASK ((1u << LABEL_BITS) - 1)
#define ROOT 0

struct encoder_automaton {
    const struct automaton_state *states;
    const uint32_t *shorter; /* by rank: the longest token that is a proper prefix of it */
};

/* The book's automaton, built on first use, or NULL if memory runs out. */
const struct encoder_automaton *automaton_of(const struct codebook *book);

/* Sets matches[i] to the longest token that starts at byte i of a text that is not empty. */
void automaton_run(const struct encoder_automaton *automaton, struct bytes text, uint32_t *matches);

/* The root has a child for every byte, so this ends. */
static inline uint32_t automaton_step(const struct automaton_state *states, uint32_t state,
                                      uint8_t byte)
{
    while ((states[states[state].base + byte].link & LABEL_MASK) != byte)
        state = states[state].link >> LABEL_BITS;
    return states[state].base + byte;
}

#endif
