/* The filter's scanners for AVX2 and AVX-512. */
#include "search/match/filter_scan.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,bmi,bmi2")))
#define AVX512 __attribute__((target("avx2,bmi,bmi2,avx512f,avx512bw,avx512vl,avx512vbmi")))

/* Or else gcc loads a vector anew for each use, and unaligned loads are what limits these loops. */
#define KEEP_IN_REGISTER(vector) __asm__("" : "+v"(vector))

AVX2 static inline __m256i load(const uint8_t *bytes)
{
    __m256i vector = _mm256_loadu_si256((const __m256i *)bytes);
    KEEP_IN_REGISTER(vector);
    return vector;
}

AVX2 static inline uint64_t equal_bytes(__m256i first, __m256i second, __m256i value)
{
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(first, value)) |
           (uint64_t)(uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(second, value)) << 32;
}

struct nibble_tables {
    __m256i low, high;
};

AVX2 static inline struct nibble_tables nibble_tables(const struct filter *filter, size_t place)
{
    return (struct nibble_tables){
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)filter->low[place])),
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)filter->high[place]))};
}

AVX2 static inline __m256i look_up_nibbles(struct nibble_tables tables, const uint8_t *symbols)
{
    __m256i nibble = _mm256_set1_epi8(0x0f), bytes = load(symbols);
    return _mm256_shuffle_epi8(tables.low, bytes & nibble) &
           _mm256_shuffle_epi8(tables.high, _mm256_srli_epi16(bytes, 4) & nibble);
}

AVX2 static inline __m256i look_up_last_places(const struct nibble_tables *places,
                                               const uint8_t *row)
{
    return look_up_nibbles(places[1], row + 1) & look_up_nibbles(places[2], row + 2) &
           look_up_nibbles(places[3], row + 3);
}

AVX2 static inline uint64_t marks_of_last_places(const void *tables, const uint8_t *row)
{
    return ~equal_bytes(look_up_last_places(tables, row), look_up_last_places(tables, row + 32),
                        _mm256_setzero_si256());
}

AVX2 static inline uint64_t marks_of_all_places(const void *tables, const uint8_t *row)
{
    const struct nibble_tables *places = tables;
    return ~equal_bytes(look_up_nibbles(*places, row) & look_up_last_places(places, row),
                        look_up_nibbles(*places, row + 32) & look_up_last_places(places, row + 32),
                        _mm256_setzero_si256());
}

AVX2 size_t scan_avx2(const struct filter *filter, const uint8_t *row, size_t strides,
                      size_t wanted, struct marks *marks)
{
    const struct nibble_tables tables[] = {nibble_tables(filter, 0), nibble_tables(filter, 1),
                                           nibble_tables(filter, 2), nibble_tables(filter, 3)};
    if (filter->coarse)
        return scan_strides(marks_of_last_places, tables, row, strides, wanted, marks);
    return scan_strides(marks_of_all_places, tables, row, strides, wanted, marks);
}

AVX2 void scan_for_byte_avx2(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value,
                             uint64_t *bits)
{
    __m256i masks = _mm256_set1_epi8((char)mask), values = _mm256_set1_epi8((char)value);
    for (size_t i = 0; i < strides; i++, text += FILTER_STRIDE)
        bits[i] = equal_bytes(load(text) & masks, load(text + 32) & masks, values);
}

struct half_table {
    __m512i low, high;
};

AVX512 static inline struct half_table half_table(const uint8_t *table)
{
    return (struct half_table){_mm512_loadu_si512(table), _mm512_loadu_si512(table + 64)};
}

AVX512 static inline __m512i look_up_folded(struct half_table table, const uint8_t *symbols)
{
    return _mm512_permutex2var_epi8(table.low, _mm512_loadu_si512(symbols), table.high);
}

AVX512 static inline uint64_t marks_folded(const void *tables, const uint8_t *row)
{
    const struct half_table *places = tables;
    return _mm512_test_epi8_mask(look_up_folded(places[0], row) &
                                     look_up_folded(places[1], row + 1) &
                                     look_up_folded(places[2], row + 2),
                                 look_up_folded(places[3], row + 3));
}

AVX512 static inline __m512i look_up_exact(const struct half_table *halves, const uint8_t *symbols)
{
    __m512i bytes = _mm512_loadu_si512(symbols);
    KEEP_IN_REGISTER(bytes);
    return _mm512_mask_blend_epi8(_mm512_movepi8_mask(bytes),
                                  _mm512_permutex2var_epi8(halves[0].low, bytes, halves[0].high),
                                  _mm512_permutex2var_epi8(halves[1].low, bytes, halves[1].high));
}

AVX512 static inline uint64_t marks_exact(const void *tables, const uint8_t *row)
{
    const struct half_table *halves = tables;
    return _mm512_test_epi8_mask(look_up_exact(halves, row) & look_up_exact(halves + 2, row + 1) &
                                     look_up_exact(halves + 4, row + 2),
                                 look_up_exact(halves + 6, row + 3));
}

AVX512 size_t scan_avx512(const struct filter *filter, const uint8_t *row, size_t strides,
                          size_t wanted, struct marks *marks)
{
    if (filter->coarse) {
        const struct half_table tables[] = {
            half_table(filter->folded[0]), half_table(filter->folded[1]),
            half_table(filter->folded[2]), half_table(filter->folded[3])};
        return scan_strides(marks_folded, tables, row, strides, wanted, marks);
    }
    struct half_table tables[2 * FILTER_WIDTH];
#pragma GCC unroll 8
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        tables[i] = half_table(filter->exact[i / 2] + i % 2 * (BYTE_VALUES / 2));
    return scan_strides(marks_exact, tables, row, strides, wanted, marks);
}

#endif
