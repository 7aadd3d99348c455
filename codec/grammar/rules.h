/* The inside of a loaded grammar, for the code that builds, expands and searches it. */
#ifndef CODEC_GRAMMAR_RULES_H
#define CODEC_GRAMMAR_RULES_H

#include "codec/grammar/grammar.h"

/* A symbol below this is that byte. The others are variables, each with one rule. */
#define TERMINALS 256

#define SYMBOL_BITS 24
#define GRAMMAR_SYMBOLS_MAX (UINT32_C(1) << SYMBOL_BITS)
#define GRAMMAR_TEXTS_MAX (UINT32_C(1) << 24)

/* A level of the parse at least halves a text, and adds at most 2 to the height of its tree. */
#define GRAMMAR_LEVELS_MAX 40
#define GRAMMAR_TEXT_SIZE_MAX (UINT64_C(1) << GRAMMAR_LEVELS_MAX)
#define GRAMMAR_HEIGHT_MAX (2 * GRAMMAR_LEVELS_MAX)

#define HEAD_SIZE sizeof(uint64_t)

enum side { LEFT, RIGHT, SIDES };

/* Both children come before the variable itself. */
struct rule {
    uint32_t child[SIDES];
};

struct symbol {
    uint32_t child[SIDES]; /* not for terminals */
    uint64_t length;       /* of the expansion */
    uint64_t head;         /* its first bytes, least significant first, then zeros */
};

struct grammar {
    uint64_t id;
    struct symbol *symbols;
    uint32_t symbol_count;
    uint32_t *roots; /* the symbol of each text */
    uint32_t text_count;
};

/* Appends the stored form of the rules that the roots reach. `rules` is indexed by symbol. Returns
 * 0 or -ENOMEM. */
int grammar_store(const struct rule *rules, uint32_t symbol_count, const uint32_t *roots,
                  uint32_t text_count, struct sink *stored);

/* Fills out, which is not empty, with a range that lies within the symbol's expansion. */
void grammar_expand(const struct grammar *grammar, uint32_t symbol, uint64_t offset,
                    struct buffer out);

#endif
