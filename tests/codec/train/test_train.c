#include <errno.h>

#include "codec/base/parallel.h"
#include "codec/morphemes.h"
#include "tests/support/trained.h"
#include "tests/support/unit.h"

#define KIB ((size_t)1024)

static struct sink generate(enum text_kind kind, size_t size)
{
    struct sink text = {0};
    uint64_t seed = kind + 1;
    text_generate(kind, size, &seed, &text);
    return text;
}

static struct training training_for(enum method method)
{
    return (struct training){.method = method,
                             .origin = ORIGIN_CHOSEN,
                             .code = CODE_ETDC,
                             .dtd = bytes_of_string("<!ELEMENT item ANY>")};
}

static bool can_run(enum method method)
{
    return (method != METHOD_MORPH && method != METHOD_MORPH_PAIR) ||
           morphemes_available(NULL) == 0;
}

/* The streams and two codebooks, as in a store. */
static size_t total_size(const struct training *training, struct bytes text)
{
    struct sink stored = {0}, why = {0};
    struct codebook *book = NULL;
    require(train_on_text(training, text, &stored, &why) == 0);
    require(codebook_load(sink_bytes(&stored), &book) == 0);
    size_t size = 2 * stored.size + book_stream_size(book, text);
    codebook_free(book);
    sink_free(&stored);
    return size;
}

TEST(every_method_takes_every_text_and_learns_only_from_it)
{
    const size_t sizes[] = {0, 1, 2, 7, 300, 20 * KIB};
    size_t turn = 0;
    for (enum method method = 0; method < METHOD_GRAMMAR; method++)
        for (enum text_kind kind = 0; kind < TEXT_KINDS && can_run(method); kind++)
            for (size_t i = 0; i < COUNT_OF(sizes); i++, turn++) {
                struct sink text = generate(kind, sizes[i]);
                struct training training = training_for(method);
                training.code_choice = (turn + kind) % 3;
                training.best = turn % 5 == 0;
                training.origin = turn % 7 == 0 ? ORIGIN_QUICK : ORIGIN_CHOSEN;
                struct codebook *book = book_trained(&training, sink_bytes(&text));
                assert_int_equal(book->traits.method, method);
                assert_int_equal(book->traits.origin, training.origin);
                assert_true(book_stream_size(book, sink_bytes(&text)) <= 2 * text.size);
                for (uint32_t rank = 0; rank < book->count && method != METHOD_DTD; rank++) {
                    struct bytes token = codebook_token(book, rank);
                    assert_true(token.size == 1 ||
                                memmem(text.data, text.size, token.data, token.size));
                }
                codebook_free(book);
                sink_free(&text);
            }
}

TEST(sample_without_pieces_gives_the_single_bytes)
{
    struct training training = training_for(METHOD_AUTO);
    struct sink stored = {0}, why = {0};
    struct codebook *book = NULL;
    assert_ok(train(&training, &(struct sample){0}, &stored, &why));
    require(codebook_load(sink_bytes(&stored), &book) == 0);
    assert_int_equal(book->count, 256);
    codebook_free(book);
    sink_free(&stored);
}

TEST(no_token_spans_two_pieces)
{
    struct sink text = {0};
    uint32_t ends[500];
    for (size_t i = 0; i < COUNT_OF(ends); i++) {
        sink_printf(&text, "%s", i % 10 ? "abcde" : "");
        ends[i] = text.size;
    }
    for (enum method method = 0; method < METHOD_DTD; method++) {
        struct training training = training_for(method);
        struct sink stored = {0}, why = {0};
        struct codebook *book = NULL;
        if (!can_run(method))
            continue;
        assert_ok(train(&training, &(struct sample){sink_bytes(&text), ends, COUNT_OF(ends)},
                        &stored, &why));
        require(codebook_load(sink_bytes(&stored), &book) == 0);
        for (uint32_t rank = 0; rank < book->count; rank++) {
            struct bytes token = codebook_token(book, rank);
            assert_null(memmem(token.data, token.size, "ea", 2));
        }
        codebook_free(book);
        sink_free(&stored);
    }
    sink_free(&text);
}

TEST(result_does_not_depend_on_threads)
{
    struct sink text = generate(TEXT_ENGLISH, 400 * KIB);
    struct training training = training_for(METHOD_AUTO);
    struct codebook *shared = book_trained(&training, sink_bytes(&text));
    parallel_work_alone(true);
    struct codebook *alone = book_trained(&training, sink_bytes(&text));
    parallel_work_alone(false);
    assert_int_equal(shared->id, alone->id);
    codebook_free(shared);
    codebook_free(alone);
    sink_free(&text);
}

TEST(default_beats_the_papers_rule_which_beats_characters)
{
    struct sink text = generate(TEXT_JAPANESE, 300 * KIB);
    struct training usual = training_for(METHOD_PAIR), paper = usual;
    struct training characters = training_for(METHOD_CHAR);
    paper.code_choice = CODE_GIVEN;
    size_t paper_size = total_size(&paper, sink_bytes(&text));
    assert_true(total_size(&usual, sink_bytes(&text)) < paper_size);
    assert_true(paper_size < total_size(&characters, sink_bytes(&text)));
    sink_free(&text);
}

TEST(best_code_is_narrower_and_smaller_for_few_tokens)
{
    struct sink text = generate(TEXT_DNA, 64 * KIB);
    struct training training = training_for(METHOD_CHAR);
    size_t bytewise = total_size(&training, sink_bytes(&text));
    training.code_choice = CODE_BEST;
    assert_true(total_size(&training, sink_bytes(&text)) < bytewise / 2);
    sink_free(&text);
}

TEST(quick_codebook_suits_the_text_that_follows)
{
    struct sink text = generate(TEXT_ENGLISH, 512 * KIB);
    struct bytes seen = bytes_of(text.data, 256 * KIB);
    struct training training = {.origin = ORIGIN_QUICK, .population = seen.size};
    struct codebook *book = book_trained(&training, seen);
    size_t next = book_stream_size(book, bytes_of(text.data + seen.size, seen.size));
    assert_true(next < seen.size / 2);
    assert_in_range(next * 10000 / seen.size, book->traits.density * 9 / 10,
                    book->traits.density * 12 / 10);
    assert_int_equal(book->traits.population, seen.size);
    codebook_free(book);
    sink_free(&text);
}

TEST(larger_population_earns_more_tokens)
{
    struct sink text = generate(TEXT_ENGLISH, 128 * KIB);
    struct training training = training_for(METHOD_PAIR);
    struct codebook *small = book_trained(&training, sink_bytes(&text));
    training.population = UINT64_MAX;
    struct codebook *large = book_trained(&training, sink_bytes(&text));
    assert_true(large->count > small->count);
    assert_in_range(large->traits.density, 1, small->traits.density + 1000);
    codebook_free(small);
    codebook_free(large);
    sink_free(&text);
}

TEST(near_copies_cost_little_more_than_one)
{
    struct sink draft = generate(TEXT_RANDOM, 8 * KIB), text = {0};
    uint64_t seed = 1;
    for (int i = 0; i < 100; i++) {
        draft.data[random_below(&seed, draft.size)]++;
        sink_put(&text, draft.data, draft.size);
    }
    struct training training = training_for(METHOD_PAIR);
    assert_true(total_size(&training, sink_bytes(&text)) < text.size / 10);
    sink_free(&draft);
    sink_free(&text);
}

static bool deflates(enum method method, bool best, struct bytes text)
{
    struct training training = training_for(method);
    training.best = best;
    struct codebook *book = book_trained(&training, text);
    bool deflate = book->traits.deflate;
    codebook_free(book);
    return deflate;
}

TEST(second_stage_is_for_text_that_repeats_nearby)
{
    struct sink prose = generate(TEXT_ENGLISH, 256 * KIB), stutter = {0};
    for (size_t at = 0; stutter.size < 1024 * KIB; at += 512)
        for (int i = 0; i < 8; i++)
            sink_put(&stutter, prose.data + at, 512);
    assert_true(deflates(METHOD_AUTO, false, sink_bytes(&stutter)));
    assert_false(deflates(METHOD_PAIR, false, sink_bytes(&stutter)));
    assert_false(deflates(METHOD_AUTO, false, sink_bytes(&prose)));
    assert_true(deflates(METHOD_CHAR, true, sink_bytes(&prose)));
    assert_true(deflates(METHOD_WORD, false, sink_bytes(&prose)));
    assert_true(deflates(METHOD_DTD, false, sink_bytes(&prose)));
    sink_free(&prose);
    sink_free(&stutter);
}

TEST(cancelled_training_stores_nothing)
{
    struct sink text = generate(TEXT_XML, 64 * KIB), stored = {0}, why = {0};
    atomic_bool cancel = true;
    for (enum method method = 0; method < METHOD_GRAMMAR; method++) {
        struct training training = training_for(method);
        training.cancel = &cancel;
        assert_int_equal(train_on_text(&training, sink_bytes(&text), &stored, &why),
                         can_run(method) ? -ECANCELED : -ENOTSUP);
        assert_int_equal(stored.size, 0);
    }
    sink_free(&text);
    sink_free(&why);
}

static void assert_refused(const struct training *training, const struct sample *sample, int error,
                           const char *reason)
{
    struct sink stored = {0}, why = {0};
    assert_int_equal(train(training, sample, &stored, &why), error);
    assert_true(why.data && strstr((const char *)why.data, reason));
    sink_free(&stored);
    sink_free(&why);
}

TEST(what_cannot_be_done_is_explained)
{
    struct sink text = {0};
    for (unsigned i = 0; i < 2000; i++)
        sink_printf(&text, "%c%c%c ", 'a' + i % 26, 'a' + i / 26 % 26, 'a' + i / 26 / 26);
    uint32_t end = text.size;
    struct sample sample = {sink_bytes(&text), &end, 1};
    struct training training = training_for(METHOD_GRAMMAR);
    assert_refused(&training, &sample, -EINVAL, "grammar");
    training.method = METHOD_WORD;
    training.code_choice = CODE_GIVEN;
    training.code = (struct code){2, 3, false};
    assert_refused(&training, &sample, -ERANGE, "2^2(3) is too small");
    training.code.stoppers = 4;
    assert_refused(&training, &sample, -EINVAL, "no code");
    training.code = CODE_ETDC;
    end++;
    assert_refused(&training, &sample, -EINVAL, "pieces");
    sink_free(&text);
}

TEST(pairs_make_do_with_a_small_code)
{
    struct sink text = generate(TEXT_ENGLISH, 256 * KIB);
    struct training training = training_for(METHOD_PAIR);
    training.code_choice = CODE_GIVEN;
    training.code = (struct code){2, 3, false};
    struct codebook *book = book_trained(&training, sink_bytes(&text));
    assert_true(book_stream_size(book, sink_bytes(&text)) < 2 * text.size);
    codebook_free(book);
    sink_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_method_takes_every_text_and_learns_only_from_it),
        cmocka_unit_test(sample_without_pieces_gives_the_single_bytes),
        cmocka_unit_test(no_token_spans_two_pieces),
        cmocka_unit_test(result_does_not_depend_on_threads),
        cmocka_unit_test(default_beats_the_papers_rule_which_beats_characters),
        cmocka_unit_test(best_code_is_narrower_and_smaller_for_few_tokens),
        cmocka_unit_test(quick_codebook_suits_the_text_that_follows),
        cmocka_unit_test(larger_population_earns_more_tokens),
        cmocka_unit_test(near_copies_cost_little_more_than_one),
        cmocka_unit_test(second_stage_is_for_text_that_repeats_nearby),
        cmocka_unit_test(cancelled_training_stores_nothing),
        cmocka_unit_test(what_cannot_be_done_is_explained),
        cmocka_unit_test(pairs_make_do_with_a_small_code),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
