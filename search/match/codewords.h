/* Reads the codewords of a stream, in either direction. Places are counted in symbols. */
#ifndef SEARCH_MATCH_CODEWORDS_H
#define SEARCH_MATCH_CODEWORDS_H

#include <errno.h>

#include "codec/block.h"

struct codewords {
    const struct codebook *book;
    const uint8_t *data;
    size_t size;
    unsigned bits;
    unsigned stoppers, first_stopper;
    unsigned continuers, first_continuer;
};

static inline struct codewords codewords_of(const struct block *block)
{
    struct code code = block->book->traits.code;
    size_t size = code.bits == 8 ? block->stream.size : block->stream.size * 8 / code.bits;
    return (struct codewords){.book = block->book,
                              .data = block->stream.data,
                              .size = size,
                              .bits = code.bits,
                              .stoppers = code.stoppers,
                              .first_stopper = code_first_stopper(code),
                              .continuers = code_continuers(code),
                              .first_continuer = code_first_continuer(code)};
}

#define SHORT_CODEWORD_MAX 3

/* Whether no codeword has more bytes than that, as in nearly every trained codebook. */
static inline bool codewords_are_short(const struct codebook *book)
{
    struct code code = book->traits.code;
    unsigned continuers = code_continuers(code);
    return code.bits == 8 && book->count <= code.stoppers * (1 + continuers * (1 + continuers));
}

static inline unsigned codewords_symbol(const struct codewords *codewords, size_t at)
{
    if (codewords->bits == 8)
        return codewords->data[at];
    size_t bit = at * codewords->bits;
    unsigned pair = (unsigned)codewords->data[bit / 8] << 8 | codewords->data[bit / 8 + 1];
    return pair >> (16 - codewords->bits - bit % 8) & ((1u << codewords->bits) - 1);
}

static inline bool codewords_is_stopper(const struct codewords *codewords, unsigned symbol)
{
    return symbol - codewords->first_stopper < codewords->stoppers;
}

/* The last place between codewords that is not after `at`. */
static inline size_t codewords_boundary(const struct codewords *codewords, size_t at)
{
    while (at > 0 && !codewords_is_stopper(codewords, codewords_symbol(codewords, at - 1)))
        at--;
    return at;
}

/* Reads the codeword that starts at *at and steps over it. Returns 1, 0 at the end of the stream,
 * or -EBADMSG. */
static inline int codewords_next(const struct codewords *codewords, size_t *at, struct bytes *token)
{
    uint32_t prefix = 0;
    for (size_t i = *at; i < codewords->size; i++) {
        unsigned symbol = codewords_symbol(codewords, i);
        if (codewords_is_stopper(codewords, symbol)) {
            uint32_t rank = prefix * codewords->stoppers + (symbol - codewords->first_stopper);
            if (rank >= codewords->book->count)
                return -EBADMSG;
            *token = codebook_token(codewords->book, rank);
            *at = i + 1;
            return 1;
        }
        prefix = prefix * codewords->continuers + (symbol - codewords->first_continuer) + 1;
        prefix = MIN(prefix, CODEBOOK_TOKENS_MAX);
    }
    return 0;
}

/* The same for the codeword that ends just before *at. */
static inline int codewords_previous(const struct codewords *codewords, size_t *at,
                                     struct bytes *token)
{
    if (*at == 0)
        return 0;
    size_t start = *at = codewords_boundary(codewords, *at - 1);
    return codewords_next(codewords, &start, token);
}

/* Spreads `count` symbols out to a byte each, from a multiple of eight on and eight at a time. */
void codewords_unpack(const struct codewords *codewords, size_t at, size_t count, uint8_t *symbols);

#define RANKS_BATCH 64

/* The codewords that end within a batch of symbols. */
struct rank_batch {
    uint64_t stoppers;          /* a bit for each symbol that ends one */
    uint32_t each[RANKS_BATCH]; /* at each of those, its rank, or book->count if there is none */
};

/* Reads the batch that starts at a multiple of RANKS_BATCH, within the stream. */
void codewords_ranks(const struct codewords *codewords, size_t at, struct rank_batch *ranks);

#endif
