#include "search/match/scan.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,bmi,bmi2")))
#define AVX512 __attribute__((target("avx2,bmi,bmi2,avx512f,avx512bw,avx512vl,avx512vbmi")))

AVX2 static inline __m256i load(const uint8_t *bytes)
{
    return _mm256_loadu_si256((const __m256i *)bytes);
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

AVX2 size_t scan_avx2(const struct filter *filter, const uint8_t *symbols, size_t at, size_t end,
                      size_t wanted, struct marks *marks)
{
    struct nibble_tables a = nibble_tables(filter, 0), b = nibble_tables(filter, 1),
                         c = nibble_tables(filter, 2), d = nibble_tables(filter, 3);
    size_t count = 0;
    for (; at < end && count < wanted; at += FILTER_STRIDE) {
        const uint8_t *row = symbols + at - FILTER_BEFORE;
        __builtin_prefetch(row + SCAN_PREFETCH);
        __m256i first = look_up_nibbles(a, row) & look_up_nibbles(b, row + 1) &
                        look_up_nibbles(c, row + 2) & look_up_nibbles(d, row + 3);
        __m256i second = look_up_nibbles(a, row + 32) & look_up_nibbles(b, row + 33) &
                         look_up_nibbles(c, row + 34) & look_up_nibbles(d, row + 35);
        count = marks_put(marks, count, at, ~equal_bytes(first, second, _mm256_setzero_si256()));
    }
    marks->count = count;
    return at;
}

AVX2 void scan_for_byte_avx2(const uint8_t *text, size_t strides, uint8_t mask, uint8_t value,
                             uint64_t *bits)
{
    __m256i masks = _mm256_set1_epi8((char)mask), values = _mm256_set1_epi8((char)value);
    for (size_t i = 0; i < strides; i++, text += FILTER_STRIDE)
        bits[i] = equal_bytes(load(text) & masks, load(text + 32) & masks, values);
}

struct byte_table {
    __m512i quarters[4];
};

AVX512 static inline struct byte_table byte_table(const uint8_t *table)
{
    return (struct byte_table){{_mm512_loadu_si512(table), _mm512_loadu_si512(table + 64),
                                _mm512_loadu_si512(table + 128), _mm512_loadu_si512(table + 192)}};
}

AVX512 static inline __m512i look_up_bytes(struct byte_table table, const uint8_t *symbols)
{
    __m512i bytes = _mm512_loadu_si512(symbols);
    return _mm512_mask_blend_epi8(
        _mm512_movepi8_mask(bytes),
        _mm512_permutex2var_epi8(table.quarters[0], bytes, table.quarters[1]),
        _mm512_permutex2var_epi8(table.quarters[2], bytes, table.quarters[3]));
}

AVX512 size_t scan_avx512(const struct filter *filter, const uint8_t *symbols, size_t at,
                          size_t end, size_t wanted, struct marks *marks)
{
    struct byte_table a = byte_table(filter->exact[0]), b = byte_table(filter->exact[1]),
                      c = byte_table(filter->exact[2]), d = byte_table(filter->exact[3]);
    size_t count = 0;
    for (; at < end && count < wanted; at += FILTER_STRIDE) {
        const uint8_t *row = symbols + at - FILTER_BEFORE;
        __builtin_prefetch(row + SCAN_PREFETCH);
        __m512i most =
            look_up_bytes(a, row) & look_up_bytes(b, row + 1) & look_up_bytes(c, row + 2);
        count = marks_put(marks, count, at, _mm512_test_epi8_mask(most, look_up_bytes(d, row + 3)));
    }
    marks->count = count;
    return at;
}

#endif
