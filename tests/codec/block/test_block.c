#include <errno.h>

#include "codec/block.h"
#include "codec/codebook/codebook_tables.h"
#include "tests/support/books.h"
#include "tests/support/unit.h"

#define SAMPLE_SIZE 100000

/* A book for a kind of text, which knows its own density. */
static struct codebook *book_for(enum text_kind kind, size_t tokens, bool deflate)
{
    uint64_t seed = 99;
    struct sink text = {0}, stream = {0}, stored = {0};
    text_generate(kind, SAMPLE_SIZE, &seed, &text);
    struct codebook_traits traits = {.code = {8, 200, false}, .deflate = deflate};
    struct codebook *book = NULL;
    for (int pass = 0; pass < 2; pass++) {
        codebook_free(book);
        seed = stored.size = stream.size = 0;
        book_sample_stored(sink_bytes(&text), tokens, 10, &traits, &seed, &stored);
        require(codebook_load(sink_bytes(&stored), &book) == 0);
        if (pass == 0)
            assert_ok(codec_encode(book, sink_bytes(&text), PARSE_GREEDY, &stream));
        traits.density = (uint16_t)(stream.size * 10000 / text.size);
    }
    sink_free(&text);
    sink_free(&stream);
    sink_free(&stored);
    return book;
}

/* Encodes a text, checks that it comes back, and returns the block without its stream's bytes. */
static struct block store_text(const struct block_choices *choices, struct bytes text)
{
    static uint8_t decoded[BLOCK_TEXT_SIZE];
    struct sink room = {0}, inflated_room = {0};
    struct block block;
    sink_put(&room, "stale", 5);
    assert_ok(block_encode(choices, text, &room, &block));
    assert_int_equal(block.text_size, text.size);
    assert_in_range(block.stream.size, 0, text.size);
    struct block inflated = block;
    assert_ok(block_inflate(&inflated, &inflated_room));
    assert_int_not_equal(inflated.kind, BLOCK_DEFLATED);
    for (int pass = 0; pass < 2; pass++) {
        memset(decoded, 0xff, text.size);
        assert_ok(block_decode(pass ? &inflated : &block, decoded));
        assert_true(bytes_equal(bytes_of(decoded, text.size), text));
    }
    sink_free(&room);
    sink_free(&inflated_room);
    block.stream.data = NULL;
    return block;
}

static struct block store(const struct block_choices *choices, enum text_kind kind, size_t size)
{
    uint64_t seed = size;
    struct sink text = {0};
    text_generate(kind, size, &seed, &text);
    struct block block = store_text(choices, sink_bytes(&text));
    sink_free(&text);
    return block;
}

static struct block_choices choices_of(struct codebook **books, size_t count)
{
    return (struct block_choices){(const struct codebook *const *)books, count, PARSE_GREEDY,
                                  false};
}

TEST(zeros_are_a_hole)
{
    static const uint8_t zeros[BLOCK_TEXT_SIZE];
    struct block block = store_text(&(struct block_choices){0}, bytes_of(zeros, sizeof zeros));
    assert_int_equal(block.kind, BLOCK_HOLE);
    assert_int_equal(block.stream.size, 0);
}

TEST(noise_is_raw_and_builds_no_tables)
{
    struct codebook *book = book_for(TEXT_ENGLISH, 2000, false);
    struct block_choices choices = choices_of(&book, 1);
    for (size_t size = 500; size <= BLOCK_TEXT_SIZE; size *= 2) {
        struct block block = store(&choices, TEXT_RANDOM, size);
        assert_int_equal(block.kind, BLOCK_RAW);
        assert_null(block.book);
    }
    for (int kind = 0; kind < TABLE_KINDS; kind++)
        assert_null(book->tables->built[kind]);
    codebook_free(book);
}

TEST(text_after_noise_still_shrinks)
{
    uint64_t seed = 1;
    struct sink text = {0};
    text_generate(TEXT_RANDOM, 40000, &seed, &text);
    text_generate(TEXT_ENGLISH, 20000, &seed, &text);
    assert_int_equal(store_text(&(struct block_choices){0}, sink_bytes(&text)).kind,
                     BLOCK_DEFLATED);
    sink_free(&text);
}

TEST(text_is_deflated_when_there_is_no_book)
{
    for (enum text_kind kind = 0; kind < TEXT_RANDOM; kind++) {
        struct block block = store(&(struct block_choices){0}, kind, BLOCK_TEXT_SIZE);
        assert_int_equal(block.kind, BLOCK_DEFLATED);
        assert_null(block.book);
    }
    assert_int_equal(store(&(struct block_choices){0}, TEXT_ENGLISH, 3).kind, BLOCK_RAW);
}

TEST(each_text_gets_the_book_of_its_kind)
{
    struct codebook *books[TEXT_DNA + 1];
    for (enum text_kind kind = 0; kind < COUNT_OF(books); kind++)
        books[kind] = book_for(kind, 20000, false);
    struct block_choices choices = choices_of(books, COUNT_OF(books));
    for (enum text_kind kind = 0; kind < COUNT_OF(books); kind++) {
        for (size_t size = 256; size <= BLOCK_TEXT_SIZE; size *= 4) {
            struct block block = store(&choices, kind, size);
            assert_int_equal(block.kind, BLOCK_CODED);
            assert_ptr_equal(block.book, books[kind]);
        }
    }
    for (size_t i = 0; i < COUNT_OF(books); i++)
        codebook_free(books[i]);
}

TEST(books_for_other_bytes_are_not_even_tried)
{
    struct codebook *books[] = {book_for(TEXT_DNA, 2000, false),
                                book_for(TEXT_JAPANESE, 2000, false),
                                book_for(TEXT_ENGLISH, 2000, false)};
    struct block_choices choices = choices_of(books, COUNT_OF(books));
    assert_ptr_equal(store(&choices, TEXT_ENGLISH, 5000).book, books[2]);
    for (size_t i = 0; i < COUNT_OF(books); i++) {
        assert_int_equal(books[i]->tables->built[TABLE_AUTOMATON] != NULL, i == 2);
        codebook_free(books[i]);
    }
}

TEST(foreign_text_takes_a_book_only_when_forced)
{
    struct codebook *book = book_for(TEXT_ENGLISH, 20000, false);
    struct block_choices choices = choices_of(&book, 1);
    struct block unforced = store(&choices, TEXT_XML, BLOCK_TEXT_SIZE);
    assert_int_equal(unforced.kind, BLOCK_DEFLATED);
    assert_null(unforced.book);
    uint64_t seed = 2;
    struct sink text = {0};
    text_generate(TEXT_ENGLISH, 30000, &seed, &text);
    text_generate(TEXT_RUNS, 10000, &seed, &text);
    assert_null(store_text(&choices, sink_bytes(&text)).book);
    choices.forced = true;
    assert_ptr_equal(store_text(&choices, sink_bytes(&text)).book, book);
    assert_int_equal(store(&choices, TEXT_RANDOM, 5000).kind, BLOCK_RAW);
    sink_free(&text);
    codebook_free(book);
}

TEST(second_stage_is_used_where_the_book_asks_and_it_saves)
{
    struct codebook *one_stage = book_for(TEXT_XML, 2000, false),
                    *two_stage = book_for(TEXT_XML, 2000, true);
    for (enum parse parse = PARSE_GREEDY; parse <= PARSE_CHEAPEST; parse++) {
        struct block_choices one = choices_of(&one_stage, 1), two = choices_of(&two_stage, 1);
        one.parse = two.parse = parse;
        struct block coded = store(&one, TEXT_XML, BLOCK_TEXT_SIZE);
        struct block deflated = store(&two, TEXT_XML, BLOCK_TEXT_SIZE);
        assert_int_equal(coded.kind, BLOCK_CODED);
        assert_int_equal(deflated.kind, BLOCK_DEFLATED);
        assert_ptr_equal(deflated.book, two_stage);
        assert_true(deflated.stream.size < coded.stream.size);
        assert_int_equal(store(&two, TEXT_XML, 30).kind, BLOCK_CODED);
    }
    codebook_free(one_stage);
    codebook_free(two_stage);
}

TEST(block_of_the_wrong_size_is_refused)
{
    uint64_t seed = 3;
    struct codebook *books[] = {book_for(TEXT_XML, 2000, false), book_for(TEXT_XML, 2000, true)};
    struct block_choices choices[] = {choices_of(books, 1), choices_of(books + 1, 1), {0}, {0}};
    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        static uint8_t decoded[9001];
        struct sink text = {0}, room = {0};
        struct block block;
        text_generate(i < 3 ? TEXT_XML : TEXT_RANDOM, 9000, &seed, &text);
        assert_ok(block_encode(&choices[i], sink_bytes(&text), &room, &block));
        for (block.text_size = 8999; block.text_size <= 9001; block.text_size += 2)
            assert_int_equal(block_decode(&block, decoded), -EBADMSG);
        sink_free(&text);
        sink_free(&room);
    }
    codebook_free(books[0]);
    codebook_free(books[1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(zeros_are_a_hole),
        cmocka_unit_test(noise_is_raw_and_builds_no_tables),
        cmocka_unit_test(text_after_noise_still_shrinks),
        cmocka_unit_test(text_is_deflated_when_there_is_no_book),
        cmocka_unit_test(each_text_gets_the_book_of_its_kind),
        cmocka_unit_test(books_for_other_bytes_are_not_even_tried),
        cmocka_unit_test(foreign_text_takes_a_book_only_when_forced),
        cmocka_unit_test(second_stage_is_used_where_the_book_asks_and_it_saves),
        cmocka_unit_test(block_of_the_wrong_size_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
