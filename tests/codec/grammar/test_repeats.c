#include "codec/base/parallel.h"
#include "codec/grammar/repeats.h"
#include "tests/support/grammars.h"
#include "tests/support/unit.h"

#define TEXTS_MAX 64
#define PIECE 65536

struct showing {
    struct repeats *repeats;
    const struct sink *texts;
};

static int show_text(void *context, size_t number, unsigned worker)
{
    (void)worker;
    const struct showing *showing = context;
    const struct sink *text = &showing->texts[number];
    int error = 0;
    for (size_t at = 0; error == 0 && at < text->size; at += PIECE)
        error = repeats_add(showing->repeats, number,
                            bytes_of(text->data + at, MIN(text->size - at, PIECE)));
    return error;
}

/* Frees the texts, and returns a bit for each that is chosen. */
static uint64_t choose_among(struct sink *texts, size_t count)
{
    uint64_t population = 0, bits = 0;
    for (size_t i = 0; i < count; i++)
        population += texts[i].size;
    struct showing showing = {.texts = texts};
    require(repeats_new(population, count, &showing.repeats) == 0);
    assert_ok(parallel_for(count, show_text, &showing));
    bool chosen[TEXTS_MAX];
    assert_ok(repeats_choose(showing.repeats, chosen));
    for (size_t i = 0; i < count; i++)
        bits |= (uint64_t)chosen[i] << i;
    repeats_free(showing.repeats);
    texts_free(texts, count);
    return bits;
}

static uint64_t choose_among_drafts(size_t count, size_t size)
{
    static const enum text_kind others[] = {TEXT_ENGLISH, TEXT_JAPANESE, TEXT_DNA, TEXT_RANDOM};
    uint64_t seed = 1;
    struct sink texts[TEXTS_MAX] = {0};
    text_generate(TEXT_ENGLISH, size, &seed, &texts[0]);
    text_drafts(texts, count, &seed);
    for (size_t i = count; i < TEXTS_MAX; i++)
        text_generate(others[i % COUNT_OF(others)], 1 + random_below(&seed, (size_t)16 << i % 15),
                      &seed, &texts[i]);
    return choose_among(texts, TEXTS_MAX);
}

TEST(drafts_are_chosen_and_their_neighbours_are_not)
{
    assert_int_equal(choose_among_drafts(20, 50000), (1 << 20) - 1);
}

TEST(a_few_copies_do_not_repay_a_grammar)
{
    assert_int_equal(choose_among_drafts(3, 300000), 0);
}

TEST(a_small_saving_does_not_repay_a_grammar)
{
    assert_int_equal(choose_among_drafts(20, 5000), 0);
}

TEST(texts_that_repeat_themselves_are_chosen)
{
    uint64_t seed = 2;
    struct sink texts[4] = {0};
    text_fibonacci(1000000, &texts[0]);
    text_generate(TEXT_RANDOM, 10000, &seed, &texts[1]);
    for (int copy = 0; copy < 30; copy++)
        sink_put(&texts[2], texts[1].data, texts[1].size / 2);
    assert_int_equal(choose_among(texts, COUNT_OF(texts)), 1 << 0 | 1 << 2);
}

TEST(nothing_is_chosen_from_nothing)
{
    struct sink empty = {0};
    assert_int_equal(choose_among(&empty, 0), 0);
    assert_int_equal(choose_among(&empty, 1), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(drafts_are_chosen_and_their_neighbours_are_not),
        cmocka_unit_test(a_few_copies_do_not_repay_a_grammar),
        cmocka_unit_test(a_small_saving_does_not_repay_a_grammar),
        cmocka_unit_test(texts_that_repeat_themselves_are_chosen),
        cmocka_unit_test(nothing_is_chosen_from_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
