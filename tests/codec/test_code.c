#include "codec/code.h"
#include "tests/support/unit.h"

static void assert_codewords(struct code code, const char *const *codewords, size_t count)
{
    for (uint32_t rank = 0; rank < count; rank++) {
        uint8_t symbols[CODEWORD_SYMBOLS_MAX];
        size_t length = strlen(codewords[rank]);
        assert_int_equal(code_length(code, rank), length);
        assert_int_equal(code_symbols(code, rank, symbols), length);
        for (size_t i = 0; i < length; i++)
            assert_int_equal(symbols[i], codewords[rank][i] - '0');
    }
}

/* Table 1 of Matsumoto, Tsunoda and Matsumoto. */
TEST(two_bit_codes_match_the_code_papers_table)
{
    static const char *const table[3][11] = {
        {"0", "10", "20", "30", "110", "120", "130", "210", "220", "230", "310"},
        {"0", "1", "20", "21", "30", "31", "220", "221", "230", "231", "320"},
        {"0", "1", "2", "30", "31", "32", "330", "331", "332", "3330", "3331"},
    };
    for (uint8_t k = 1; k <= 3; k++)
        assert_codewords((struct code){2, k, false}, table[k - 1], COUNT_OF(table[0]));
}

/* Table 1 of Masaki, Sasakawa and Kida, in octal. */
TEST(three_bit_etdc_matches_the_re_pair_papers_table)
{
    static const char *const table[] = {"4", "5", "6", "7", "04", "05", "06"};
    assert_codewords((struct code){3, 4, true}, table, COUNT_OF(table));
}

TEST(etdc_marks_the_last_byte_with_its_high_bit)
{
    uint8_t symbols[CODEWORD_SYMBOLS_MAX];
    assert_int_equal(code_symbols(CODE_ETDC, 16511, symbols), 2);
    assert_memory_equal(symbols, "\x7f\xff", 2);
    assert_int_equal(code_symbols(CODE_ETDC, 16512, symbols), 3);
    assert_memory_equal(symbols, "\x00\x00\x80", 3);
}

TEST(codewords_grow_where_the_capacity_ends)
{
    for (uint8_t bits = 2; bits <= 8; bits++) {
        for (unsigned stoppers = 1; stoppers < 1u << bits; stoppers++) {
            struct code code = {bits, (uint8_t)stoppers, false};
            for (size_t length = 1; length < 40 && code_capacity(code, length) < UINT32_MAX;
                 length++) {
                assert_int_equal(code_length(code, code_capacity(code, length) - 1), length);
                assert_int_equal(code_length(code, code_capacity(code, length)), length + 1);
            }
        }
    }
}

TEST(overlong_codeword_is_not_written)
{
    uint8_t symbols[CODEWORD_SYMBOLS_MAX] = {0};
    assert_int_equal(code_symbols((struct code){2, 3, false}, 3 * 255, symbols), 256);
    assert_true(bytes_all_zero(bytes_of(symbols, sizeof symbols)));
}

TEST(code_needs_a_stopper_and_a_continuer)
{
    assert_true(code_is_valid((struct code){2, 1, false}));
    assert_true(code_is_valid((struct code){8, 255, true}));
    assert_false(code_is_valid((struct code){8, 0, false}));
    assert_false(code_is_valid((struct code){4, 16, false}));
    assert_false(code_is_valid((struct code){1, 1, false}));
    assert_false(code_is_valid((struct code){9, 1, false}));
}

static uint64_t stream_bits(struct code code, const uint64_t *counts, size_t ranks)
{
    uint64_t bits = 0;
    for (uint32_t rank = 0; rank < ranks; rank++)
        bits += counts[rank] * code_length(code, rank) * code.bits;
    return bits;
}

TEST(best_code_is_as_short_as_any_that_is_large_enough)
{
    static uint64_t counts[9000];
    static const size_t sizes[] = {1, 4, 300, 2048, 9000};
    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
        size_t ranks = sizes[i / 2];
        unsigned min_bits = i % 2 ? 8 : 2;
        for (size_t rank = 0; rank < ranks; rank++)
            counts[rank] = 1000000 / (rank + i + 1);
        uint64_t least = UINT64_MAX;
        for (unsigned bits = min_bits; bits <= 8; bits++) {
            for (unsigned stoppers = 1; stoppers < 1u << bits; stoppers++) {
                struct code code = {(uint8_t)bits, (uint8_t)stoppers, false};
                uint64_t size = stream_bits(code, counts, ranks);
                if (code_length(code, (uint32_t)ranks + 255) <= CODEWORD_SYMBOLS_MAX)
                    least = MIN(least, size);
            }
        }
        struct code best = code_best(counts, ranks, min_bits, 8);
        assert_in_range(best.bits, min_bits, 8);
        assert_int_equal(stream_bits(best, counts, ranks), least);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_bit_codes_match_the_code_papers_table),
        cmocka_unit_test(three_bit_etdc_matches_the_re_pair_papers_table),
        cmocka_unit_test(etdc_marks_the_last_byte_with_its_high_bit),
        cmocka_unit_test(codewords_grow_where_the_capacity_ends),
        cmocka_unit_test(overlong_codeword_is_not_written),
        cmocka_unit_test(code_needs_a_stopper_and_a_continuer),
        cmocka_unit_test(best_code_is_as_short_as_any_that_is_large_enough),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
