/* Finds the longest token that starts at each byte of a text. Private to codec/.
 *
 * An Aho-Corasick automaton gives the longest string that ends at each byte. The encoder wants the
 * one that starts there, so this automaton holds the tokens reversed and reads the text backwards.
 * A state is the longest text just read that is the end of some token. When no token has the next
 * byte before that text, the automaton fails to a state with a shorter text, and tries again. With
 * the tokens "th", "the" and "ere" beside the single bytes, it reads "there" like this:
 *
 *     byte  state                  longest token
 *     e     e                      e
 *     r     re                     r
 *     e     ere                    ere
 *     h     fails to e, then he    h
 *     t     the                    the
 *
 * A codebook with more than about 8 million states decodes, but cannot encode: that gives
 * -ENOMEM. */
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

/* The states form a double array: the child of a state for a
 * byte is state `base + byte`, if that one's label is the byte. No two parents share a base. */
struct automaton_state {
    uint32_t base;
    uint32_t link;  /* failure state << LABEL_BITS | label */
    uint32_t match; /* the longest token that starts the state's text */
};

#define LABEL_BITS 9
#define LABEL_MASK ((1u << LABEL_BITS) - 1)
#define ROOT 0

struct encoder_automaton {
    const struct automaton_state *states;
    const uint32_t *shorter; /* by rank: the longest token that is a proper prefix of it */
};

/* The codebook's automaton, built on first use, or NULL if memory runs out. */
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
