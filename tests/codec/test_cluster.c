#include "codec/cluster.h"
#include "tests/support/unit.h"

#define BLOCK_WEIGHT 65536

static uint64_t seed;

/* `shift` is added to every byte, which makes a kind of text into another. */
static struct bytes excerpt_of(enum text_kind kind, unsigned shift)
{
    static uint8_t excerpt[1200];
    struct sink text = {0};
    text_generate(kind, sizeof excerpt, &seed, &text);
    for (size_t i = 0; i < sizeof excerpt; i++)
        excerpt[i] = (uint8_t)(text.data[i] + shift);
    sink_free(&text);
    return bytes_of(excerpt, sizeof excerpt);
}

static struct clusters *start(void)
{
    struct clusters *clusters = NULL;
    require(clusters_new(&clusters) == 0);
    seed = 1;
    return clusters;
}

static void show(struct clusters *clusters, enum text_kind kind, unsigned shift, size_t count,
                 uint64_t weight)
{
    for (size_t i = 0; i < count; i++)
        assert_ok(clusters_add(clusters, excerpt_of(kind, shift), weight));
}

TEST(unlike_texts_get_a_kind_each)
{
    struct clusters *clusters = start();
    for (enum text_kind kind = 0; kind <= TEXT_DNA; kind++)
        show(clusters, kind, 0, 1500 >> kind, BLOCK_WEIGHT);
    show(clusters, TEXT_RANDOM, 0, 500, BLOCK_WEIGHT);
    assert_int_equal(clusters_finish(clusters), TEXT_DNA + 1);
    unsigned used = 0;
    for (enum text_kind kind = 0; kind <= TEXT_DNA; kind++) {
        int found = clusters_find(clusters, excerpt_of(kind, 0));
        require(found >= 0 && found <= TEXT_DNA);
        used |= 1u << found;
        for (int i = 0; i < 20; i++)
            assert_int_equal(clusters_find(clusters, excerpt_of(kind, 0)), found);
    }
    assert_int_equal(used, 0xf);
    assert_int_equal(clusters_find(clusters, excerpt_of(TEXT_RANDOM, 0)), CLUSTER_NONE);
    assert_in_range(clusters_find(clusters, bytes_of_string("a")), 0, TEXT_DNA);
    clusters_free(clusters);
}

TEST(like_texts_stay_one_kind)
{
    for (enum text_kind kind = 0; kind <= TEXT_DNA; kind++) {
        for (size_t count = 1; count <= 1000; count *= 10) {
            struct clusters *clusters = start();
            show(clusters, kind, 0, count, BLOCK_WEIGHT);
            assert_int_equal(clusters_finish(clusters), 1);
            assert_int_equal(clusters_find(clusters, excerpt_of(kind, 0)), 0);
            clusters_free(clusters);
        }
    }
}

TEST(kind_too_light_to_pay_for_a_codebook_joins_another)
{
    struct clusters *clusters = start();
    show(clusters, TEXT_ENGLISH, 0, 100, BLOCK_WEIGHT);
    show(clusters, TEXT_JAPANESE, 0, 20, 1200);
    assert_int_equal(clusters_finish(clusters), 1);
    clusters_free(clusters);
}

TEST(kinds_are_bounded_and_the_same_every_time)
{
    int found[2][20];
    for (size_t run = 0; run < 2; run++) {
        struct clusters *clusters = start();
        for (unsigned i = 0; i < COUNT_OF(found[0]); i++)
            show(clusters, TEXT_DNA, 11 * i, 120, 16 * BLOCK_WEIGHT);
        assert_int_equal(clusters_finish(clusters), CLUSTERS_MAX);
        for (unsigned i = 0; i < COUNT_OF(found[0]); i++)
            found[run][i] = clusters_find(clusters, excerpt_of(TEXT_DNA, 11 * i));
        clusters_free(clusters);
    }
    assert_memory_equal(found[0], found[1], sizeof found[0]);
}

TEST(noise_and_zeros_make_no_kind)
{
    static const uint8_t zeros[100];
    struct clusters *clusters = start();
    show(clusters, TEXT_RANDOM, 0, 50, BLOCK_WEIGHT);
    assert_ok(clusters_add(clusters, bytes_of(zeros, sizeof zeros), BLOCK_WEIGHT));
    assert_ok(clusters_add(clusters, bytes_of(NULL, 0), 1));
    assert_int_equal(clusters_finish(clusters), 0);
    assert_int_equal(clusters_find(clusters, excerpt_of(TEXT_ENGLISH, 0)), CLUSTER_NONE);
    clusters_free(clusters);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(unlike_texts_get_a_kind_each),
        cmocka_unit_test(like_texts_stay_one_kind),
        cmocka_unit_test(kind_too_light_to_pay_for_a_codebook_joins_another),
        cmocka_unit_test(kinds_are_bounded_and_the_same_every_time),
        cmocka_unit_test(noise_and_zeros_make_no_kind),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
