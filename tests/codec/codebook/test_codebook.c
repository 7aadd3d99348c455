#include <errno.h>

#include "codec/codec.h"
#include "tests/support/books.h"
#include "tests/support/unit.h"

static const struct codebook_traits plain = {.method = METHOD_PAIR, .code = {8, 200, false}};

static struct codebook *build_and_load(const struct token *tokens, size_t count,
                                       const struct codebook_traits *traits, size_t *stored_size)
{
    struct sink stored = {0};
    struct codebook *book = NULL;
    assert_ok(codebook_build(tokens, count, traits, &stored));
    require(codebook_load(sink_bytes(&stored), &book) == 0);
    assert_int_equal(stored.data[0], 'C');
    assert_int_equal(book->id, checksum(sink_bytes(&stored)));
    if (stored_size)
        *stored_size = stored.size;
    sink_free(&stored);
    return book;
}

static uint32_t rank_of(const struct codebook *book, struct bytes text)
{
    uint32_t rank = 0;
    while (rank < book->count && !bytes_equal(codebook_token(book, rank), text))
        rank++;
    require(rank < book->count);
    return rank;
}

/* Distinct substrings of a generated text, each less frequent than the one before. */
static void draw_tokens(enum text_kind kind, size_t longest, struct sink *text,
                        struct token *tokens, size_t *count)
{
    uint64_t seed = kind;
    text_generate(kind, 20000, &seed, text);
    size_t draws = *count;
    *count = 0;
    for (size_t i = 0; i < draws; i++) {
        struct bytes token = bytes_of(text->data + random_below(&seed, text->size - longest),
                                      1 + random_below(&seed, longest));
        bool known = false;
        for (size_t other = 0; other < *count; other++)
            known = known || bytes_equal(tokens[other].text, token);
        if (!known)
            tokens[(*count)++] = (struct token){token, 10000000 / (i + 1)};
    }
}

TEST(traits_come_back)
{
    struct codebook_traits traits = {METHOD_WORD, ORIGIN_CHOSEN, {5, 9, true},
                                     true,        UINT64_MAX,    4321};
    struct codebook *book = build_and_load(NULL, 0, &traits, NULL);
    assert_string_equal(method_name(book->traits.method), "word");
    assert_int_equal(book->traits.origin, ORIGIN_CHOSEN);
    assert_memory_equal(&book->traits.code, &traits.code, sizeof traits.code);
    assert_true(book->traits.deflate);
    assert_int_equal(book->traits.population, UINT64_MAX);
    assert_int_equal(book->traits.density, 4321);
    assert_int_equal(book->count, 256);
    codebook_free(book);
}

TEST(every_token_gets_the_codeword_length_of_its_frequency)
{
    static const struct code codes[] = {
        {8, 200, false}, {8, 255, false}, {2, 1, true}, {3, 7, false}};
    for (enum text_kind kind = 0; kind < TEXT_KINDS; kind++) {
        struct codebook_traits traits = {.code = codes[kind % COUNT_OF(codes)]};
        struct sink text = {0};
        struct token tokens[900];
        size_t count = COUNT_OF(tokens), added = 256;
        draw_tokens(kind, kind % 3 ? 12 : TOKEN_SIZE_MAX, &text, tokens, &count);
        struct codebook *book = build_and_load(tokens, count, &traits, NULL);
        for (uint32_t i = 0; i < count; i++) {
            assert_int_equal(code_length(traits.code, rank_of(book, tokens[i].text)),
                             code_length(traits.code, i));
            added -= tokens[i].text.size == 1;
        }
        assert_int_equal(book->count, count + added);
        for (unsigned byte = 0; byte < 256; byte++)
            rank_of(book, bytes_of(&(uint8_t){(uint8_t)byte}, 1));
        codebook_free(book);
        sink_free(&text);
    }
}

TEST(stored_form_ignores_the_order_given)
{
    struct sink text = {0};
    struct token tokens[500], reversed[500];
    size_t count = COUNT_OF(tokens);
    draw_tokens(TEXT_ENGLISH, 9, &text, tokens, &count);
    for (size_t i = 0; i < count; i++) {
        tokens[i].count = i % 3;
        reversed[count - 1 - i] = tokens[i];
    }
    struct codebook *a = build_and_load(tokens, count, &plain, NULL);
    struct codebook *b = build_and_load(reversed, count, &plain, NULL);
    assert_int_equal(a->id, b->id);
    codebook_free(a);
    codebook_free(b);
    sink_free(&text);
}

TEST(shares_fall_with_rank_and_add_up_to_one)
{
    struct sink text = {0};
    struct token tokens[900];
    size_t count = COUNT_OF(tokens);
    draw_tokens(TEXT_ENGLISH, 12, &text, tokens, &count);
    struct codebook *book = build_and_load(tokens, count, &plain, NULL);
    float total = 0;
    for (uint32_t rank = 0; rank < book->count; rank++) {
        assert_true(codebook_share(book, rank) > 0);
        assert_true(rank == 0 || codebook_share(book, rank) <= codebook_share(book, rank - 1));
        total += codebook_share(book, rank);
    }
    assert_float_equal(total, 1, 0.01);
    assert_true(codebook_share(book, 0) > 20 * codebook_share(book, book->count - 1));
    codebook_free(book);
    sink_free(&text);
}

TEST(joined_tokens_take_under_three_bytes_each)
{
    enum { WORDS = 200, WORD_SIZE = 5, PAIRS = 20000 };
    static uint8_t pairs[PAIRS][2 * WORD_SIZE];
    static struct token tokens[WORDS + PAIRS];
    uint64_t seed = 1;
    struct sink words = {0};
    text_generate(TEXT_RANDOM, (size_t)WORDS * WORD_SIZE, &seed, &words);
    for (size_t i = 0; i < WORDS; i++)
        tokens[i] = (struct token){bytes_of(words.data + i * WORD_SIZE, WORD_SIZE), 1000};
    for (size_t i = 0; i < PAIRS; i++) {
        size_t pair = 2 * i + random_below(&seed, 2);
        memcpy(pairs[i], tokens[pair / WORDS].text.data, WORD_SIZE);
        memcpy(pairs[i] + WORD_SIZE, tokens[pair % WORDS].text.data, WORD_SIZE);
        tokens[WORDS + i] =
            (struct token){bytes_of(pairs[i], sizeof pairs[i]), random_below(&seed, 999)};
    }
    size_t size;
    codebook_free(build_and_load(tokens, COUNT_OF(tokens), &plain, &size));
    assert_in_range(size, 1, 3 * COUNT_OF(tokens));
    sink_free(&words);
}

TEST(code_that_is_too_small_is_refused)
{
    static uint16_t pairs[3 * CODEWORD_SYMBOLS_MAX - 256 + 1];
    struct token tokens[COUNT_OF(pairs)];
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        pairs[i] = (uint16_t)i;
        tokens[i] = (struct token){bytes_of(&pairs[i], sizeof pairs[i]), i};
    }
    struct codebook_traits traits = {.code = {2, 3, false}};
    struct sink stored = {0};
    assert_int_equal(codebook_build(tokens, COUNT_OF(tokens), &traits, &stored), -ERANGE);
    assert_int_equal(stored.size, 0);
    codebook_free(build_and_load(tokens, COUNT_OF(tokens) - 1, &traits, NULL));
}

TEST(empty_long_and_repeated_tokens_are_refused)
{
    static const uint8_t zeros[TOKEN_SIZE_MAX + 1];
    static const size_t sizes[][2] = {{2, 0}, {2, sizeof zeros}, {1, 1}, {9, 9}};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct token tokens[] = {{bytes_of(zeros, sizes[i][0]), 1},
                                 {bytes_of(zeros, sizes[i][1]), 0}};
        struct sink stored = {0};
        assert_int_equal(codebook_build(tokens, 2, &plain, &stored), -EINVAL);
    }
}

static void assert_refused_or_usable(struct bytes stored, struct bytes text)
{
    struct codebook *book;
    int result = codebook_load(stored, &book);
    if (result < 0) {
        assert_int_equal(result, -EBADMSG);
        return;
    }
    struct sink stream = {0};
    uint8_t decoded[600];
    assert_ok(codec_encode(book, text, PARSE_CHEAPEST, &stream));
    assert_int_equal(
        codec_decode(book, sink_bytes(&stream), (struct buffer){decoded, sizeof decoded}),
        text.size);
    assert_memory_equal(decoded, text.data, text.size);
    sink_free(&stream);
    codebook_free(book);
}

TEST(damaged_codebook_is_refused_or_still_sound)
{
    uint64_t seed = 2;
    struct sink text = {0}, stored = {0};
    struct codebook *book;
    text_generate(TEXT_ENGLISH, 600, &seed, &text);
    book_sample_stored(sink_bytes(&text), 60, 20, &plain, &seed, &stored);
    for (size_t size = 0; size < stored.size; size++)
        assert_int_equal(codebook_load(bytes_of(stored.data, size), &book), -EBADMSG);
    for (size_t bit = 0; bit < 8 * stored.size; bit++) {
        stored.data[bit / 8] ^= 1u << bit % 8;
        assert_refused_or_usable(sink_bytes(&stored), sink_bytes(&text));
        stored.data[bit / 8] ^= 1u << bit % 8;
    }
    sink_put_int(&stored, 0, 1);
    assert_int_equal(codebook_load(sink_bytes(&stored), &book), -EBADMSG);
    sink_free(&stored);
    sink_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(traits_come_back),
        cmocka_unit_test(every_token_gets_the_codeword_length_of_its_frequency),
        cmocka_unit_test(stored_form_ignores_the_order_given),
        cmocka_unit_test(shares_fall_with_rank_and_add_up_to_one),
        cmocka_unit_test(joined_tokens_take_under_three_bytes_each),
        cmocka_unit_test(code_that_is_too_small_is_refused),
        cmocka_unit_test(empty_long_and_repeated_tokens_are_refused),
        cmocka_unit_test(damaged_codebook_is_refused_or_still_sound),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
