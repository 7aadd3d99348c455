#include "codec/ranks.h"

#include "codec/cpu.h"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

/* Codeword lengths are unpredictable, so each symbol writes a rank and only a stopper keeps it. */
static size_t find_ranks_portable(const struct codebook *book, struct chunk *chunk)
{
    struct code code = book->traits.code;
    uint32_t stoppers = code.stoppers, continuers = code_continuers(code);
    uint32_t first_stopper = code_first_stopper(code), digit_bias = 1 - code_first_continuer(code);
    uint32_t prefix = chunk->prefix, limit = book->count;
    size_t found = 0;
    for (size_t i = 0, count = chunk->count; i < count; i++) {
        uint32_t symbol = chunk->symbols[CHUNK_HISTORY + i], stopper = symbol - first_stopper;
        uint32_t stops = stopper < stoppers;
        chunk->ranks[found] = prefix * stoppers + stopper;
        found += stops;
        prefix = (prefix * continuers + (symbol + digit_bias)) & (stops - 1);
        if (__builtin_expect_with_probability(prefix > limit, 0, 1.0))
            prefix = limit;
    }
    chunk->prefix = prefix;
    return found;
}

#if defined(__x86_64__)

#define AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt")))

/* For each mask of eight lanes, the numbers of the lanes that are set, a nibble each. */
#define PLACE(mask, lane)                                                                          \
    (((mask) >> (lane)&1u) * (lane) << 4 * __builtin_popcount((mask) & ((1u << (lane)) - 1)))
#define LANES(m)                                                                                   \
    (PLACE(m, 1) | PLACE(m, 2) | PLACE(m, 3) | PLACE(m, 4) | PLACE(m, 5) | PLACE(m, 6) |           \
     PLACE(m, 7))
#define LANES_4(m) LANES(m), LANES((m) + 1), LANES((m) + 2), LANES((m) + 3)
#define LANES_16(m) LANES_4(m), LANES_4((m) + 4), LANES_4((m) + 8), LANES_4((m) + 12)
#define LANES_64(m) LANES_16(m), LANES_16((m) + 16), LANES_16((m) + 32), LANES_16((m) + 48)
static const uint32_t set_lanes[256] = {LANES_64(0), LANES_64(64), LANES_64(128), LANES_64(192)};

/* Flipping all bits of a high code's symbols puts its stoppers below a bound too. */
AVX2 static inline __m256i stopper_lanes(__m256i symbols, __m256i flip, __m256i stoppers)
{
    return _mm256_cmpgt_epi32(stoppers, _mm256_xor_si256(symbols, flip));
}

AVX2 static inline __m256i load_symbols(const uint8_t *symbols)
{
    return _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)symbols));
}

/* Works out a rank at each of eight symbols as if it were a stopper, and keeps those that are. */
AVX2 static inline __attribute__((always_inline)) size_t
find_ranks_of_length(const struct codebook *book, struct chunk *chunk, size_t longest)
{
    struct code code = book->traits.code;
    const __m256i stoppers = _mm256_set1_epi32(code.stoppers);
    const __m256i continuers = _mm256_set1_epi32((int)code_continuers(code));
    const __m256i first_stopper = _mm256_set1_epi32((int)code_first_stopper(code));
    const __m256i digit_bias = _mm256_set1_epi32(1 - (int)code_first_continuer(code));
    const __m256i flip = _mm256_set1_epi32(code.high ? (1 << code.bits) - 1 : 0);
    const __m256i nibbles = _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28);
    const uint8_t *at = chunk->symbols + CHUNK_HISTORY, *end = at + chunk->count;
    uint32_t *ranks = chunk->ranks;
    for (; at < end; at += 8) {
        __m256i prefix = _mm256_setzero_si256();
        __m256i stopped = stopper_lanes(load_symbols(at - longest), flip, stoppers);
#pragma GCC unroll 3
        for (size_t back = longest - 1; back > 0; back--) {
            __m256i symbols = load_symbols(at - back);
            __m256i stops = stopper_lanes(symbols, flip, stoppers);
            prefix = _mm256_add_epi32(_mm256_mullo_epi32(prefix, continuers),
                                      _mm256_add_epi32(symbols, digit_bias));
            prefix = _mm256_andnot_si256(stops, prefix);
            stopped = _mm256_or_si256(stopped, stops);
        }
        __m256i symbols = load_symbols(at);
        __m256i rank = _mm256_add_epi32(_mm256_mullo_epi32(prefix, stoppers),
                                        _mm256_sub_epi32(symbols, first_stopper));
        /* With no stopper in sight before it, the codeword is longer than any in the book. */
        rank = _mm256_or_si256(rank, _mm256_cmpeq_epi32(stopped, _mm256_setzero_si256()));
        unsigned mask = (unsigned)_mm256_movemask_ps(
            _mm256_castsi256_ps(stopper_lanes(symbols, flip, stoppers)));
        __m256i lanes = _mm256_srlv_epi32(_mm256_set1_epi32((int)set_lanes[mask]), nibbles);
        _mm256_storeu_si256((__m256i *)ranks, _mm256_permutevar8x32_epi32(rank, lanes));
        ranks += __builtin_popcount(mask);
    }
    return (size_t)(ranks - chunk->ranks);
}

AVX2 static size_t find_ranks_avx2(const struct codebook *book, struct chunk *chunk)
{
    size_t longest = code_length(book->traits.code, book->count - 1);
    if (longest == 3) /* nearly every trained book, and worth a loop of its own */
        return find_ranks_of_length(book, chunk, 3);
    return find_ranks_of_length(book, chunk, longest);
}

#endif

rank_finder rank_finder_for(const struct codebook *book)
{
#if defined(__x86_64__)
    if (cpu_level() >= CPU_AVX2 && code_length(book->traits.code, book->count - 1) <= CHUNK_HISTORY)
        return find_ranks_avx2;
#else
    (void)book;
#endif
    return find_ranks_portable;
}
