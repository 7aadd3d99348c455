#include "search/match/codewords.h"

#include <assert.h>

#include "codec/base/cpu.h"
#include "search/match/swar.h"

#define SHORT_HISTORY (SHORT_CODEWORD_MAX - 1)
#define PREFETCH_AHEAD 256

/* In each lane that `lanes` has a one at the bottom of, moves the second field up by `distance`. */
static inline uint64_t spread(uint64_t fields, unsigned width, unsigned distance, uint64_t lanes)
{
    uint64_t mask = ((UINT64_C(1) << width) - 1) * lanes;
    return (fields & mask) | (fields >> width & mask) << distance;
}

void codewords_unpack(const struct codewords *codewords, size_t at, size_t count, uint8_t *symbols)
{
    assert(at % 8 == 0);
    const unsigned bits = codewords->bits;
    const uint8_t *packed = codewords->data + at / 8 * bits;
    for (size_t done = 0; done < count; done += 8, packed += bits) {
        uint64_t eight = __builtin_bswap64(load_eight(packed)) >> (64 - 8 * bits);
        eight = spread(eight, 4 * bits, 32, 1);
        eight = spread(eight, 2 * bits, 16, UINT64_C(0x0000000100000001));
        eight = htobe64(spread(eight, bits, 8, UINT64_C(0x0001000100010001)));
        memcpy(symbols + done, &eight, sizeof(eight));
    }
}

static void ranks_of_any_length(const struct codewords *codewords, size_t at,
                                struct rank_batch *ranks)
{
    const struct codewords local = *codewords;
    uint32_t prefix = 0, tokens = local.book->count;
    size_t from = at, end = MIN(at + RANKS_BATCH, local.size);
    while (from > 0 && at - from < CODEWORD_SYMBOLS_MAX &&
           !codewords_is_stopper(&local, codewords_symbol(&local, from - 1)))
        from--;
    uint64_t stoppers = 0;
    /* The continuers before the batch leave only rubbish that is overwritten or not marked. */
    for (size_t i = from; i < end; i++) {
        unsigned symbol = codewords_symbol(&local, i);
        uint32_t stops = codewords_is_stopper(&local, symbol);
        uint32_t rank = prefix * local.stoppers + (symbol - local.first_stopper);
        ranks->each[i % RANKS_BATCH] = MIN(rank, tokens);
        stoppers |= (uint64_t)stops << i % RANKS_BATCH;
        prefix = prefix * local.continuers + (symbol - local.first_continuer) + 1;
        prefix = MIN(prefix, tokens) & (stops - 1);
    }
    ranks->stoppers = stoppers;
}

/* Each rank comes from its own three bytes, so that the compiler can vectorise the loop. */
static inline __attribute__((always_inline)) void
short_ranks_with(const struct codewords *codewords, const uint8_t *restrict row,
                 struct rank_batch *restrict ranks)
{
    const uint8_t stoppers = codewords->stoppers, first_stopper = codewords->first_stopper;
    const uint8_t continuers = codewords->continuers, first_continuer = codewords->first_continuer;
    const uint32_t tokens = codewords->book->count;
    uint8_t stops[RANKS_BATCH];
    for (size_t i = 0; i < RANKS_BATCH; i++) {
        uint8_t high = row[i] - first_continuer, low = row[i + 1] - first_continuer;
        uint8_t stopper = row[i + 2] - first_stopper;
        uint8_t has_low = -(low < continuers), has_high = has_low & -(high < continuers);
        uint16_t prefix =
            (uint8_t)((high + 1) & has_high) * continuers + (uint8_t)((low + 1) & has_low);
        uint32_t rank = (uint32_t)prefix * stoppers + stopper;
        ranks->each[i] = MIN(rank, tokens);
        stops[i] = -(stopper < stoppers);
    }
    uint64_t bits = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < RANKS_BATCH; i += 8)
        bits |= top_bits(load_eight(stops + i)) << i;
    ranks->stoppers = bits;
}

#if defined(__x86_64__)
__attribute__((target("avx2"))) static void short_ranks_avx2(const struct codewords *codewords,
                                                             const uint8_t *restrict row,
                                                             struct rank_batch *restrict ranks)
{
    short_ranks_with(codewords, row, ranks);
}
#endif

static void short_ranks(const struct codewords *codewords, const uint8_t *restrict row,
                        struct rank_batch *restrict ranks)
{
#if defined(__x86_64__)
    if (cpu_level() >= CPU_AVX2) {
        short_ranks_avx2(codewords, row, ranks);
        return;
    }
#endif
    short_ranks_with(codewords, row, ranks);
}

void codewords_ranks(const struct codewords *codewords, size_t at, struct rank_batch *ranks)
{
    assert(at % RANKS_BATCH == 0);
    if (!codewords_are_short(codewords->book)) {
        ranks_of_any_length(codewords, at, ranks);
        return;
    }
    __builtin_prefetch(codewords->data + at + PREFETCH_AHEAD);
    uint8_t first_row[SHORT_HISTORY + RANKS_BATCH];
    if (at == 0) {
        memset(first_row, (int)codewords->first_stopper, SHORT_HISTORY);
        memcpy(first_row + SHORT_HISTORY, codewords->data, RANKS_BATCH);
    }
    short_ranks(codewords, at == 0 ? first_row : codewords->data + at - SHORT_HISTORY, ranks);
    if (codewords->size - at < RANKS_BATCH)
        ranks->stoppers &= (UINT64_C(1) << (codewords->size - at)) - 1;
}
