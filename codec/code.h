/* 2^n(k) codes: ranks <-> codewords. A codeword is a run of n-bit symbols. Of the 2^n symbols, k
 * are stoppers and the rest continuers; a codeword is any number of continuers and then one
 * stopper. So codewords can be told apart from any point of a stream, in either direction. With n =
 * 2 and k = 2, the stoppers are 0 and 1:
 *
 *     rank      0  1  2   3   4   5   6    7    ...
 *     codeword  0  1  20  21  30  31  220  221  ...
 *
 * ETDC, the end-tagged dense code, is 2^8(128) with the high symbols as stoppers. */
#ifndef CODEC_CODE_H
#define CODEC_CODE_H

#include "codec/base/bytes.h"

/* No codeword has more symbols. A code that would need more for a codebook is refused. */
#define CODEWORD_SYMBOLS_MAX 255

struct code {
    uint8_t bits;     /* n, from 2 to 8 */
    uint8_t stoppers; /* k, from 1 to 2^n - 1 */
    bool high;        /* the stoppers are the top k symbols, as in ETDC, not the bottom k */
};

#define CODE_ETDC ((struct code){8, 128, true})

bool code_is_valid(struct code code);

/* The least stopper. The others follow it in order. */
static inline unsigned code_first_stopper(struct code code)
{
    return code.high ? (1u << code.bits) - code.stoppers : 0;
}

/* The number of symbols that are not stoppers. */
static inline unsigned code_continuers(struct code code)
{
    return (1u << code.bits) - code.stoppers;
}

static inline unsigned code_first_continuer(struct code code)
{
    return code.high ? 0 : code.stoppers;
}

/* The number of codewords of at most `length` symbols, or UINT32_MAX if there are more. */
uint32_t code_capacity(struct code code, size_t length);

/* The number of symbols in the codeword of a rank. Ranks count from 0. */
size_t code_length(struct code code, uint32_t rank);

/* Writes the codeword of a rank, one symbol a byte, and returns its length. Writes nothing if
 * that is over CODEWORD_SYMBOLS_MAX. */
size_t code_symbols(struct code code, uint32_t rank, uint8_t symbols[CODEWORD_SYMBOLS_MAX]);

/* The code of min_bits to max_bits that is shortest for ranks with these falling counts. It
 * has room for 256 ranks more, which a codebook may need for single bytes. */
struct code code_best(const uint64_t *counts, size_t ranks, unsigned min_bits, unsigned max_bits);

#endif
