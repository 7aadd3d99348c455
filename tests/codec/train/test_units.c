#include "codec/morphemes.h"
#include "tests/support/trained.h"
#include "tests/support/unit.h"

#define SINGLE_BYTES 256
#define REPEATS 50

/* 先生と呼んでいた。 */
#define SENTENCE_SHIFT_JIS                                                                         \
    "\x90\xe6\x90\xb6\x82\xc6\x8c\xc4\x82\xf1\x82\xc5\x82\xa2\x82\xbd\x81\x42"
#define SENTENCE_EUC_JP "\xc0\xe8\xc0\xb8\xa4\xc8\xb8\xc6\xa4\xf3\xa4\xc7\xa4\xa4\xa4\xbf\xa1\xa3"

static struct codebook *train_repeated(enum method method, const char *line, size_t repeats)
{
    struct sink text = {0};
    for (size_t i = 0; i < repeats; i++)
        sink_printf(&text, "%s", line);
    struct codebook *book = book_trained(&(struct training){.method = method}, sink_bytes(&text));
    sink_free(&text);
    return book;
}

/* `tokens` lists, between bars, all that are longer than a byte. Frees the codebook. */
static void assert_tokens(struct codebook *book, const char *tokens)
{
    size_t count = SINGLE_BYTES;
    for (const char *at = tokens; *at; count++) {
        char token[TOKEN_SIZE_MAX + 1] = {0};
        size_t size = strcspn(at, "|");
        memcpy(token, at, size);
        if (book_rank(book, token) < 0)
            fail_msg("no token '%s'", token);
        at += size + (at[size] == '|');
    }
    assert_int_equal(book->count, count);
    codebook_free(book);
}

TEST(characters_are_tokens_in_each_encoding)
{
    assert_tokens(train_repeated(METHOD_CHAR, "先生 é😀\xff!\n", REPEATS), "先|生|é|😀");
    assert_tokens(
        train_repeated(METHOD_CHAR, "a" SENTENCE_SHIFT_JIS "\n", REPEATS),
        "\x90\xe6|\x90\xb6|\x82\xc6|\x8c\xc4|\x82\xf1|\x82\xc5|\x82\xa2|\x82\xbd|\x81\x42");
    assert_tokens(
        train_repeated(METHOD_CHAR, "a" SENTENCE_EUC_JP "\x8f\xb0\xa1\n", REPEATS),
        "\xc0\xe8|\xc0\xb8|\xa4\xc8|\xb8\xc6|\xa4\xf3|\xa4\xc7|\xa4\xa4|\xa4\xbf|\xa1\xa3|"
        "\x8f\xb0\xa1");
}

TEST(endless_line_is_not_cut_inside_a_character)
{
    assert_tokens(train_repeated(METHOD_CHAR, "先生", 20000), "先|生");
}

TEST(ngrams_have_their_size)
{
    assert_tokens(train_repeated(METHOD_2GRAM, "street", REPEATS), "st|re|et");
    assert_tokens(train_repeated(METHOD_3GRAM, "street", REPEATS), "str|eet");
}

/* Figure 3 of the two-stage paper codes "went" with its space, "Tokyo" without, and no more. */
TEST(words_are_those_of_the_two_stage_paper)
{
    const char *figure = "I went to Tokyo.";
    struct codebook *book = train_repeated(METHOD_WORD, figure, 1);
    assert_int_equal(book_stream_size(book, bytes_of_string(figure)), strlen("I 1to 3."));
    assert_tokens(book, "went |Tokyo");
    assert_tokens(train_repeated(METHOD_WORD, "And and,and 42 猫", 1), "And |and|and |猫");
}

TEST(endless_word_is_cut_to_fit)
{
    struct codebook *book = train_repeated(METHOD_WORD, "z", 1000);
    assert_int_equal(book->count, SINGLE_BYTES + 2);
    codebook_free(book);
}

TEST(morphemes_are_tokens_in_each_encoding)
{
    if (morphemes_available(NULL) < 0)
        skip();
    assert_tokens(train_repeated(METHOD_MORPH, "先生と呼んでいた。 \xff\n", REPEATS),
                  "先生|と|呼ん|で|い|た|。");
    assert_tokens(train_repeated(METHOD_MORPH, SENTENCE_SHIFT_JIS "\r\n", REPEATS),
                  "\x90\xe6\x90\xb6|\x82\xc6|\x8c\xc4\x82\xf1|\x82\xc5|\x82\xa2|\x82\xbd|\x81\x42");
    assert_tokens(train_repeated(METHOD_MORPH, SENTENCE_EUC_JP "\n", REPEATS),
                  "\xc0\xe8\xc0\xb8|\xa4\xc8|\xb8\xc6\xa4\xf3|\xa4\xc7|\xa4\xa4|\xa4\xbf|\xa1\xa3");
}

TEST(morpheme_pairs_join_whole_morphemes)
{
    if (morphemes_available(NULL) < 0)
        skip();
    const char *line = "先生と呼んでいた。";
    struct codebook *book = train_repeated(METHOD_MORPH_PAIR, line, REPEATS);
    assert_true(book->count > SINGLE_BYTES);
    for (uint32_t rank = 0; rank < book->count; rank++) {
        struct bytes token = codebook_token(book, rank);
        if (token.size == 1)
            continue;
        assert_true(token.size > strlen("先生"));
        assert_memory_not_equal(token.data, "生", strlen("生"));
        assert_memory_not_equal(token.data, "ん", strlen("ん"));
    }
    codebook_free(book);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(characters_are_tokens_in_each_encoding),
        cmocka_unit_test(endless_line_is_not_cut_inside_a_character),
        cmocka_unit_test(ngrams_have_their_size),
        cmocka_unit_test(words_are_those_of_the_two_stage_paper),
        cmocka_unit_test(endless_word_is_cut_to_fit),
        cmocka_unit_test(morphemes_are_tokens_in_each_encoding),
        cmocka_unit_test(morpheme_pairs_join_whole_morphemes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
