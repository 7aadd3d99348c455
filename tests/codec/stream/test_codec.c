#include <errno.h>
#include <pthread.h>

#include "codec/base/cpu.h"
#include "codec/codec.h"
#include "tests/support/books.h"
#include "tests/support/unit.h"

static const struct code codes[] = {
    {8, 128, true}, {8, 200, false}, {8, 250, false}, {8, 255, false}, {8, 1, false},
    {8, 3, true},   {7, 90, false},  {6, 20, true},   {5, 24, false},  {4, 9, false},
    {3, 4, true},   {3, 7, false},   {2, 1, false},   {2, 2, true},    {2, 3, false},
};

struct fixture {
    struct sink text, stream;
    struct codebook *book;
};

static struct fixture fixture_new(enum text_kind kind, size_t size, size_t tokens, size_t longest,
                                  struct code code, uint64_t *seed)
{
    struct fixture fixture = {0};
    text_generate(kind, size, seed, &fixture.text);
    fixture.book = book_from_sample(sink_bytes(&fixture.text), tokens, longest, code, seed);
    return fixture;
}

static void fixture_free(struct fixture *fixture)
{
    sink_free(&fixture->text);
    sink_free(&fixture->stream);
    codebook_free(fixture->book);
}

/* Every decoder gives the reference's answer, and writes nothing past the room. */
static ssize_t decode_every_way(const struct codebook *book, struct bytes stream, struct buffer out)
{
    ssize_t expected = codec_decode_reference(book, stream, out);
    uint8_t *fast = malloc(out.size + PADDING);
    require(fast);
    for (enum cpu_level level = 0; level < CPU_LEVELS; level++) {
        if (!cpu_force(level))
            continue;
        memset(fast, 0, out.size + PADDING);
        ssize_t size = codec_decode(book, stream, (struct buffer){fast, out.size});
        assert_int_equal(size, expected);
        assert_true(size <= 0 || memcmp(fast, out.data, (size_t)size) == 0);
        assert_true(bytes_all_zero(bytes_of(fast + out.size, PADDING)));
    }
    free(fast);
    return expected;
}

static void assert_round_trip(struct fixture *fixture, size_t size, enum parse parse)
{
    /* An exact copy, so that a sanitizer sees any read outside the text. */
    uint8_t *text = malloc(MAX(size, 1));
    require(text);
    memcpy(text, fixture->text.data, size);
    fixture->stream.size = 0;
    assert_ok(codec_encode(fixture->book, bytes_of(text, size), parse, &fixture->stream));
    memset(text, 0, size);
    struct bytes stream = sink_bytes(&fixture->stream);
    assert_int_equal(decode_every_way(fixture->book, stream, (struct buffer){text, size}), size);
    assert_true(memcmp(text, fixture->text.data, size) == 0);
    if (size > 0)
        assert_int_equal(decode_every_way(fixture->book, stream, (struct buffer){text, size - 1}),
                         -ENOBUFS);
    free(text);
}

TEST(every_kind_of_text_comes_back_under_every_code)
{
    uint64_t seed = 1;
    for (size_t i = 0; i < COUNT_OF(codes) * TEXT_KINDS; i++) {
        size_t longest = i % 7 ? 14 : TOKEN_SIZE_MAX;
        struct fixture fixture =
            fixture_new(i % TEXT_KINDS, 5000, 700, longest, codes[i / TEXT_KINDS], &seed);
        assert_round_trip(&fixture, fixture.text.size, PARSE_GREEDY);
        assert_round_trip(&fixture, fixture.text.size, PARSE_CHEAPEST);
        fixture_free(&fixture);
    }
}

TEST(every_short_length_comes_back)
{
    uint64_t seed = 2;
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        struct fixture fixture = fixture_new(TEXT_ENGLISH, 600, 30, 5, codes[i], &seed);
        for (size_t size = 0; size < fixture.text.size; size += 1 + size / 40)
            assert_round_trip(&fixture, size, size % 2 ? PARSE_GREEDY : PARSE_CHEAPEST);
        fixture_free(&fixture);
    }
}

TEST(long_text_comes_back_under_a_large_book)
{
    static const struct code large[] = {
        {8, 128, true}, {8, 250, false}, {8, 1, false}, {5, 9, false}};
    uint64_t seed = 3;
    for (size_t i = 0; i < COUNT_OF(large); i++) {
        struct fixture fixture = fixture_new(TEXT_ENGLISH, 200000, 90000, 12, large[i], &seed);
        assert_round_trip(&fixture, fixture.text.size, i % 2 ? PARSE_GREEDY : PARSE_CHEAPEST);
        fixture_free(&fixture);
    }
}

/* The symbols that each parse needs, found by trying every token at every byte. */
static void count_symbols_slowly(const struct codebook *book, struct bytes text, size_t *greedy,
                                 size_t *cheapest)
{
    struct cost {
        size_t greedy, cheapest;
    } *costs = calloc(text.size + 1, sizeof *costs);
    require(costs);
    for (size_t at = text.size; at-- > 0;) {
        costs[at].cheapest = SIZE_MAX;
        size_t longest = 0;
        for (uint32_t rank = 0; rank < book->count; rank++) {
            struct bytes token = codebook_token(book, rank);
            if (token.size > text.size - at ||
                !bytes_equal(token, bytes_of(text.data + at, token.size)))
                continue;
            size_t length = code_length(book->traits.code, rank);
            costs[at].cheapest = MIN(costs[at].cheapest, length + costs[at + token.size].cheapest);
            if (token.size > longest)
                costs[at].greedy = length + costs[at + token.size].greedy;
            longest = MAX(longest, token.size);
        }
    }
    *greedy = costs[0].greedy;
    *cheapest = costs[0].cheapest;
    free(costs);
}

TEST(parses_are_exactly_greedy_and_exactly_cheapest)
{
    uint64_t seed = 4;
    for (size_t i = 0; i < 5 * TEXT_KINDS; i++) {
        struct code code = codes[i % COUNT_OF(codes)];
        size_t size = 40 + random_below(&seed, 1500), symbols[2];
        struct fixture fixture =
            fixture_new(i % TEXT_KINDS, size, 900, i % 3 ? 20 : TOKEN_SIZE_MAX, code, &seed);
        count_symbols_slowly(fixture.book, sink_bytes(&fixture.text), &symbols[PARSE_GREEDY],
                             &symbols[PARSE_CHEAPEST]);
        for (enum parse parse = PARSE_GREEDY; parse <= PARSE_CHEAPEST; parse++) {
            assert_round_trip(&fixture, size, parse);
            assert_int_equal(fixture.stream.size, (symbols[parse] * code.bits + 7) / 8);
        }
        fixture_free(&fixture);
    }
}

TEST(narrow_symbols_are_packed_from_the_high_bit_and_appended)
{
    uint64_t seed = 5;
    struct codebook *book =
        book_from_sample(bytes_of(NULL, 0), 0, 1, (struct code){3, 2, false}, &seed);
    struct sink stream = {0};
    sink_put(&stream, "x", 1);
    assert_ok(codec_encode(book, codebook_token(book, 1), PARSE_GREEDY, &stream));
    assert_ok(codec_encode(book, codebook_token(book, 5), PARSE_GREEDY, &stream));
    /* 001 and five bits of filling; then 011 001 and two. */
    assert_true(bytes_equal(sink_bytes(&stream), bytes_of_string("x\x3f\x67")));
    sink_free(&stream);
    codebook_free(book);
}

TEST(unfinished_unknown_and_endless_codewords_are_refused)
{
    uint64_t seed = 6;
    struct codebook *book = book_from_sample(bytes_of(NULL, 0), 0, 1, CODE_ETDC, &seed);
    static uint8_t stream[3000 + PADDING], text[3000];
    struct buffer out = {text, sizeof text};
    assert_int_equal(decode_every_way(book, bytes_of(stream, 1), out), -EBADMSG);
    stream[2999] = 0xff;
    for (size_t size = 1; size <= 3000; size += 1 + size / 8)
        assert_int_equal(decode_every_way(book, bytes_of(stream + 3000 - size, size), out),
                         size <= 2 ? 1 : -EBADMSG);
    memcpy(stream, (uint8_t[]){0x01, 0x80}, 2); /* rank 256, the first past the end */
    assert_int_equal(decode_every_way(book, bytes_of(stream, 2), out), -EBADMSG);
    codebook_free(book);
}

TEST(decoders_agree_on_damaged_streams)
{
    static uint8_t text[1 << 16];
    uint64_t seed = 7;
    size_t refused = 0;
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        struct fixture fixture = fixture_new(TEXT_ENGLISH, 3000, 400, 6, codes[i], &seed);
        assert_round_trip(&fixture, fixture.text.size, PARSE_GREEDY);
        for (int round = 0; round < 100; round++) {
            size_t size = 1 + random_below(&seed, MIN(fixture.stream.size, 2500));
            uint8_t *victim = fixture.stream.data + random_below(&seed, size), before = *victim;
            *victim = (uint8_t)random_next(&seed);
            refused += decode_every_way(fixture.book, bytes_of(fixture.stream.data, size),
                                        (struct buffer){text, sizeof text}) < 0;
            *victim = before;
        }
        fixture_free(&fixture);
    }
    assert_in_range(refused, 100, 100 * COUNT_OF(codes) - 100);
}

static void *encode_fixture(void *pointer)
{
    struct fixture *fixture = pointer;
    int result =
        codec_encode(fixture->book, sink_bytes(&fixture->text), PARSE_CHEAPEST, &fixture->stream);
    return result == 0 ? fixture : NULL;
}

TEST(threads_may_race_to_first_use_a_book)
{
    uint64_t seed = 8;
    struct fixture shared = fixture_new(TEXT_JAPANESE, 50000, 20000, 12, CODE_ETDC, &seed),
                   copies[4];
    pthread_t threads[COUNT_OF(copies)];
    for (size_t i = 0; i < COUNT_OF(copies); i++) {
        copies[i] = shared;
        assert_ok(pthread_create(&threads[i], NULL, encode_fixture, &copies[i]));
    }
    assert_round_trip(&shared, shared.text.size, PARSE_CHEAPEST);
    for (size_t i = 0; i < COUNT_OF(copies); i++) {
        assert_ok(pthread_join(threads[i], NULL));
        assert_true(bytes_equal(sink_bytes(&copies[i].stream), sink_bytes(&shared.stream)));
        sink_free(&copies[i].stream);
    }
    fixture_free(&shared);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_of_text_comes_back_under_every_code),
        cmocka_unit_test(every_short_length_comes_back),
        cmocka_unit_test(long_text_comes_back_under_a_large_book),
        cmocka_unit_test(parses_are_exactly_greedy_and_exactly_cheapest),
        cmocka_unit_test(narrow_symbols_are_packed_from_the_high_bit_and_appended),
        cmocka_unit_test(unfinished_unknown_and_endless_codewords_are_refused),
        cmocka_unit_test(decoders_agree_on_damaged_streams),
        cmocka_unit_test(threads_may_race_to_first_use_a_book),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
