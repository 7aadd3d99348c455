#include "codec/stream/ranks.h"

#include <endian.h>
#include <errno.h>

#include "codec/base/cpu.h"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

/* Codeword lengths are unpredictable, so each symbol writes a rank and only a stopper keeps it. */
static int find_ranks_portable(const struct codebook *book, struct symbol_chunk *chunk)
{
    struct code code = book->traits.code;
    uint32_t stoppers = code.stoppers, continuers = code_continuers(code);
    uint32_t first_stopper = code_first_stopper(code), digit_bias = 1 - code_first_continuer(code);
    uint32_t prefix = chunk->prefix, limit = book->count;
    size_t found = 0;
    for (size_t done = 0, count = chunk->count; done < count; done += sizeof(uint64_t)) {
        uint64_t word;
        memcpy(&word, chunk->symbols + CHUNK_HISTORY + done, sizeof word);
        word = le64toh(word);
#pragma GCC unroll 8
        for (size_t i = 0; i < sizeof word; i++, word >>= 8) {
            uint32_t symbol = word & 0xff, stopper = symbol - first_stopper;
            uint32_t stops = stopper < stoppers;
            chunk->ranks[found] = prefix * stoppers + stopper;
            found += stops;
            prefix = (prefix * continuers + (symbol + digit_bias)) & (stops - 1);
            if (__builtin_expect_with_probability(prefix > limit, 0, 1.0))
                prefix = limit;
        }
    }
    chunk->prefix = prefix;
    uint32_t highest = 0;
    for (size_t i = 0; i < found; i++)
        highest = MAX(highest, chunk->ranks[i]);
    return highest < limit ? (int)found : -EBADMSG;
}

#if defined(__x86_64__)

#define AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt")))

/* Prefixes are multiplied as signed 16-bit numbers. */
#define PREFIX_MAX INT16_MAX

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

AVX2 static inline __m256i load_symbols(const uint8_t *symbols)
{
    return _mm256_cvtepu8_epi16(_mm_loadu_si128((const __m128i *)symbols));
}

struct vector_code {
    __m256i stoppers, continuers, first_stopper, digit_bias;
    __m256i flip; /* flipping all bits of a high code's symbols puts its stoppers below k too */
};

AVX2 static inline __m256i stopper_lanes(const struct vector_code *code, __m256i symbols)
{
    return _mm256_cmpgt_epi16(code->stoppers, _mm256_xor_si256(symbols, code->flip));
}

/* The prefixes of the codewords that would end at sixteen symbols, or PREFIX_MAX if more. */
AVX2 static inline __attribute__((always_inline)) __m256i
prefixes_at(const struct vector_code *code, const uint8_t *at, size_t longest)
{
    __m256i prefixes = _mm256_setzero_si256();
    __m256i stopped = stopper_lanes(code, load_symbols(at - longest));
#pragma GCC unroll 2
    for (size_t back = longest - 1; back > 0; back--) {
        __m256i symbols = load_symbols(at - back), stops = stopper_lanes(code, symbols);
        prefixes = _mm256_add_epi16(_mm256_mullo_epi16(prefixes, code->continuers),
                                    _mm256_add_epi16(symbols, code->digit_bias));
        prefixes = _mm256_andnot_si256(stops, prefixes);
        stopped = _mm256_or_si256(stopped, stops);
    }
    /* With no stopper in sight before it, a codeword is longer than any in the codebook. */
    prefixes = _mm256_or_si256(prefixes, _mm256_cmpeq_epi16(stopped, _mm256_setzero_si256()));
    return _mm256_min_epu16(prefixes, _mm256_set1_epi16(PREFIX_MAX));
}

AVX2 static inline uint32_t *keep_lanes(__m256i values, unsigned mask, uint32_t *out)
{
    const __m256i nibbles = _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28);
    __m256i lanes = _mm256_srlv_epi32(_mm256_set1_epi32((int)set_lanes[mask]), nibbles);
    _mm256_storeu_si256((__m256i *)out, _mm256_permutevar8x32_epi32(values, lanes));
    return out + __builtin_popcount(mask);
}

/* Works out a rank at each symbol as if it were a stopper, and keeps those that are. */
AVX2 static inline __attribute__((always_inline)) int
find_ranks_of_length(const struct codebook *book, struct symbol_chunk *chunk, size_t longest)
{
    struct code plain = book->traits.code;
    const struct vector_code code = {
        .stoppers = _mm256_set1_epi16(plain.stoppers),
        .continuers = _mm256_set1_epi16((short)code_continuers(plain)),
        .first_stopper = _mm256_set1_epi16((short)code_first_stopper(plain)),
        .digit_bias = _mm256_set1_epi16((short)(1 - (int)code_first_continuer(plain))),
        .flip = _mm256_set1_epi16((short)(plain.high ? (1 << plain.bits) - 1 : 0)),
    };
    const __m256i weights = _mm256_set1_epi32(1 << 16 | plain.stoppers);
    __m256i highest = _mm256_setzero_si256();
    const uint8_t *at = chunk->symbols + CHUNK_HISTORY, *end = at + chunk->count;
    uint32_t *ranks = chunk->ranks;
    for (; at < end; at += 16) {
        __m256i symbols = load_symbols(at), stops = stopper_lanes(&code, symbols);
        __m256i prefixes = _mm256_and_si256(prefixes_at(&code, at, longest), stops);
        __m256i lasts = _mm256_and_si256(_mm256_sub_epi16(symbols, code.first_stopper), stops);
        __m256i low = _mm256_madd_epi16(_mm256_unpacklo_epi16(prefixes, lasts), weights);
        __m256i high = _mm256_madd_epi16(_mm256_unpackhi_epi16(prefixes, lasts), weights);
        highest = _mm256_max_epi32(highest, _mm256_max_epi32(low, high));
        unsigned mask = (unsigned)_mm256_movemask_epi8(_mm256_packs_epi16(stops, stops));
        ranks = keep_lanes(_mm256_permute2x128_si256(low, high, 0x20), mask & 0xff, ranks);
        ranks = keep_lanes(_mm256_permute2x128_si256(low, high, 0x31), mask >> 24, ranks);
    }
    __m256i lacking = _mm256_cmpgt_epi32(highest, _mm256_set1_epi32((int)book->count - 1));
    return _mm256_movemask_epi8(lacking) ? -EBADMSG : (int)(ranks - chunk->ranks);
}

AVX2 static int find_ranks_avx2(const struct codebook *book, struct symbol_chunk *chunk)
{
    size_t longest = code_length(book->traits.code, book->count - 1);
    if (longest == 3) /* nearly every trained codebook, and worth a loop of its own */
        return find_ranks_of_length(book, chunk, 3);
    return find_ranks_of_length(book, chunk, longest);
}

#define AVX512 __attribute__((target("avx512f,avx512bw,avx512vbmi,avx512vbmi2,popcnt")))
#define AVX512_LONGEST 3

/* Keeps the stoppers of 64 symbols, and the two digits before each, while they are still bytes. */
AVX512 static int find_ranks_avx512(const struct codebook *book, struct symbol_chunk *chunk)
{
    struct code code = book->traits.code;
    const __m512i first_stopper = _mm512_set1_epi8((char)code_first_stopper(code));
    const __m512i stoppers = _mm512_set1_epi8((char)code.stoppers);
    const __m512i digit_bias = _mm512_set1_epi8((char)(1 - (int)code_first_continuer(code)));
    const __m512i low_weights = _mm512_set1_epi32(code.stoppers << 16 | 1);
    const __m512i high_weight = _mm512_set1_epi32((int)(code.stoppers * code_continuers(code)));
    /* Lane i takes byte i of one vector into its low half, and of a second into its high half. */
    const __m512i lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    const __m512i picks = lanes | _mm512_slli_epi32(lanes, 16) | _mm512_set1_epi32(64 << 16);
    const __mmask64 low_bytes = 0x1111111111111111, both_halves = 0x5555555555555555;
    __m512i highest = _mm512_setzero_si512();
    __mmask64 too_long = 0;
    const uint8_t *at = chunk->symbols + CHUNK_HISTORY, *end = at + chunk->count;
    uint32_t *ranks = chunk->ranks;
    for (; at < end; at += 64) {
        __m512i lasts = _mm512_sub_epi8(_mm512_loadu_si512(at), first_stopper);
        __mmask64 stops = _mm512_cmplt_epu8_mask(lasts, stoppers), going = stops;
        __m512i digits[AVX512_LONGEST];
#pragma GCC unroll 3
        for (size_t back = 0; back < AVX512_LONGEST; back++) {
            __m512i symbols = _mm512_loadu_si512(at - 1 - back);
            going = _mm512_mask_cmpge_epu8_mask(going, _mm512_sub_epi8(symbols, first_stopper),
                                                stoppers);
            digits[back] = _mm512_maskz_compress_epi8(
                stops, _mm512_maskz_add_epi8(going, symbols, digit_bias));
        }
        too_long |= going;
        lasts = _mm512_maskz_compress_epi8(stops, lasts);
#pragma GCC unroll 4
        for (int first = 0; first < 64; first += 16) {
            __m512i pick = _mm512_add_epi8(picks, _mm512_set1_epi8((char)first));
            __m512i low = _mm512_maskz_permutex2var_epi8(both_halves, lasts, pick, digits[0]);
            __m512i high = _mm512_maskz_permutexvar_epi8(low_bytes, pick, digits[1]);
            __m512i found = _mm512_add_epi32(_mm512_madd_epi16(low, low_weights),
                                             _mm512_madd_epi16(high, high_weight));
            highest = _mm512_max_epu32(highest, found);
            _mm512_storeu_si512(ranks + first, found);
        }
        ranks += __builtin_popcountll(stops);
    }
    bool lacking = too_long || _mm512_reduce_max_epu32(highest) >= book->count;
    return lacking ? -EBADMSG : (int)(ranks - chunk->ranks);
}

static bool fits_vector_lanes(const struct codebook *book)
{
    struct code code = book->traits.code;
    size_t longest = code_length(code, book->count - 1);
    return longest <= CHUNK_HISTORY && code_capacity(code, longest) / code.stoppers <= UINT16_MAX &&
           book->count <= PREFIX_MAX * (uint32_t)code.stoppers;
}

#endif

rank_finder rank_finder_for(const struct codebook *book)
{
#if defined(__x86_64__)
    if (cpu_level() >= CPU_AVX512 &&
        code_length(book->traits.code, book->count - 1) <= AVX512_LONGEST)
        return find_ranks_avx512;
    if (cpu_level() >= CPU_AVX2 && fits_vector_lanes(book))
        return find_ranks_avx2;
#else
    (void)book;
#endif
    return find_ranks_portable;
}
