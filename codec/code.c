/* A rank is prefix * k + stopper, where the continuers spell the prefix in bijective base 2^n - k,
 * most significant first. */
#include "codec/code.h"

#include <assert.h>

#define BITS_MIN 2
#define BITS_MAX 8
#define SINGLE_BYTES 256
/* Sums are kept for this many ranks only, so that code_best needs no allocation. */
#define CHECKPOINTS 2048

bool code_is_valid(struct code code)
{
    return code.bits >= BITS_MIN && code.bits <= BITS_MAX && code.stoppers >= 1 &&
           code.stoppers < 1u << code.bits;
}

uint32_t code_capacity(struct code code, size_t length)
{
    uint64_t capacity = 0;
    for (; length > 0 && capacity < UINT32_MAX; length--)
        capacity = capacity * code_continuers(code) + code.stoppers;
    return (uint32_t)MIN(capacity, UINT32_MAX);
}

size_t code_length(struct code code, uint32_t rank)
{
    assert(code_is_valid(code));
    unsigned continuers = code_continuers(code);
    if (continuers == 1)
        return (size_t)(rank / code.stoppers) + 1;
    size_t length = 1;
    for (uint64_t capacity = code.stoppers; capacity <= rank; length++)
        capacity = capacity * continuers + code.stoppers;
    return length;
}

size_t code_symbols(struct code code, uint32_t rank, uint8_t symbols[CODEWORD_SYMBOLS_MAX])
{
    size_t length = code_length(code, rank);
    if (length > CODEWORD_SYMBOLS_MAX)
        return length;
    unsigned continuers = code_continuers(code);
    uint32_t prefix = rank / code.stoppers;
    symbols[length - 1] = (uint8_t)(code_first_stopper(code) + rank % code.stoppers);
    for (size_t i = length - 1; i-- > 0;) {
        symbols[i] = (uint8_t)(code_first_continuer(code) + (prefix - 1) % continuers);
        prefix = (prefix - 1) / continuers;
    }
    return length;
}

struct count_sums {
    const uint64_t *counts;
    size_t ranks;
    size_t stride;
    uint64_t total;
    uint64_t before[CHECKPOINTS]; /* the sum of the counts below rank i * stride */
};

static uint64_t sum_from(const struct count_sums *sums, size_t rank)
{
    uint64_t before = sums->before[rank / sums->stride];
    for (size_t i = rank - rank % sums->stride; i < rank; i++)
        before += sums->counts[i];
    return sums->total - before;
}

/* Every token pays one symbol for each length that is too short for it. */
static uint64_t stream_bits(const struct count_sums *sums, struct code code)
{
    uint64_t symbols = 0;
    for (uint64_t rank = 0; rank < sums->ranks; rank = rank * code_continuers(code) + code.stoppers)
        symbols += sum_from(sums, (size_t)rank);
    return symbols * code.bits;
}

struct code code_best(const uint64_t *counts, size_t ranks, unsigned min_bits, unsigned max_bits)
{
    struct count_sums sums = {.counts = counts, .ranks = ranks, .stride = ranks / CHECKPOINTS + 1};
    for (size_t first = 0; first < ranks; first += sums.stride) {
        sums.before[first / sums.stride] = sums.total;
        for (size_t rank = first; rank < MIN(first + sums.stride, ranks); rank++)
            sums.total += counts[rank];
    }
    struct code best = CODE_ETDC;
    uint64_t least = UINT64_MAX;
    /* A tie goes to wider symbols and more stoppers, which decode faster. */
    for (unsigned bits = MAX(min_bits, BITS_MIN); bits <= MIN(max_bits, BITS_MAX); bits++) {
        for (unsigned stoppers = 1; stoppers < 1u << bits; stoppers++) {
            struct code code = {(uint8_t)bits, (uint8_t)stoppers, false};
            if (code_capacity(code, CODEWORD_SYMBOLS_MAX) < ranks + SINGLE_BYTES)
                continue;
            uint64_t size = stream_bits(&sums, code);
            if (size <= least) {
                least = size;
                best = code;
            }
        }
    }
    return best;
}
