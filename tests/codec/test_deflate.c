#include <errno.h>
#include <pthread.h>

#include "codec/deflate.h"
#include "tests/support/unit.h"

TEST(data_comes_back_after_what_the_sink_held)
{
    static const size_t sizes[] = {0, 1, 5000, 1 << 17, (1 << 17) + 1, 400000};
    uint64_t seed = 1;
    for (size_t i = 0; i < 3 * COUNT_OF(sizes); i++) {
        struct sink text = {0}, deflated = {0}, inflated = {0};
        text_generate(i % TEXT_KINDS, sizes[i / 3], &seed, &text);
        sink_put(&deflated, "d", 1);
        sink_put(&inflated, "i", 1);
        assert_ok(deflate_bytes(sink_bytes(&text), 1 + (int)i % 9, &deflated));
        assert_ok(inflate_bytes(bytes_of(deflated.data + 1, deflated.size - 1),
                                i % 2 ? text.size : SIZE_MAX, &inflated));
        assert_true(bytes_equal(bytes_of(inflated.data + 1, inflated.size - 1), sink_bytes(&text)));
        assert_int_equal(deflated.data[0], 'd');
        assert_int_equal(inflated.data[0], 'i');
        sink_free(&text);
        sink_free(&deflated);
        sink_free(&inflated);
    }
}

TEST(anything_but_one_whole_stream_within_the_limit_is_refused)
{
    uint64_t seed = 2;
    struct sink text = {0}, deflated = {0}, inflated = {0};
    text_generate(TEXT_ENGLISH, 2000, &seed, &text);
    assert_ok(deflate_bytes(sink_bytes(&text), 6, &deflated));
    size_t whole = deflated.size;
    sink_put_int(&deflated, 0, 1);
    for (size_t size = 0; size <= whole + 1; size++)
        if (size != whole)
            assert_int_equal(inflate_bytes(bytes_of(deflated.data, size), 2000, &inflated),
                             -EBADMSG);
    assert_int_equal(inflate_bytes(bytes_of(deflated.data, whole), 1999, &inflated), -EBADMSG);
    assert_int_equal(inflate_bytes(bytes_of_string("\x07"), 2000, &inflated), -EBADMSG);
    assert_int_equal(inflated.size, 0);
    assert_ok(inflate_bytes(bytes_of(deflated.data, whole), 2000, &inflated));
    sink_free(&text);
    sink_free(&deflated);
    sink_free(&inflated);
}

static void *round_trip(void *inflated)
{
    struct sink deflated = {0};
    if (deflate_bytes(bytes_of_string("pen"), 1, &deflated) == 0)
        inflate_bytes(sink_bytes(&deflated), 3, inflated);
    sink_free(&deflated);
    return NULL;
}

/* LeakSanitizer fails this one if a thread's states outlive it. */
TEST(each_thread_has_states_of_its_own)
{
    pthread_t threads[4];
    struct sink inflated[COUNT_OF(threads)] = {0};
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        assert_ok(pthread_create(&threads[i], NULL, round_trip, &inflated[i]));
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        assert_ok(pthread_join(threads[i], NULL));
        assert_true(bytes_equal(sink_bytes(&inflated[i]), bytes_of_string("pen")));
        sink_free(&inflated[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(data_comes_back_after_what_the_sink_held),
        cmocka_unit_test(anything_but_one_whole_stream_within_the_limit_is_refused),
        cmocka_unit_test(each_thread_has_states_of_its_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
