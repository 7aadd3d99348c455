/* As much of cmocka as the cross-built tests use. The first failure ends the program. */
#ifndef TESTS_ARM_CMOCKA_H
#define TESTS_ARM_CMOCKA_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

struct CMUnitTest {
    const char *name;
    void (*run)(void **state);
    int (*teardown)(void **state);
};

#define cmocka_unit_test_teardown(test, teardown) ((struct CMUnitTest){#test, test, teardown})
#define cmocka_unit_test(test) cmocka_unit_test_teardown(test, NULL)

#define fail_msg(format, ...)                                                                      \
    (fprintf(stderr, "%s:%d: " format "\n", __FILE__, __LINE__, __VA_ARGS__), exit(EXIT_FAILURE))
#define assert_true(condition) ((condition) ? (void)0 : fail_msg("%s", #condition))
#define assert_null(pointer) assert_true((pointer) == NULL)
#define assert_int_equal(a, b) assert_true((uintmax_t)(a) == (uintmax_t)(b))
#define assert_int_not_equal(a, b) assert_true((uintmax_t)(a) != (uintmax_t)(b))
#define assert_in_range(value, low, high)                                                          \
    assert_true((uintmax_t)(value) - (low) <= (uintmax_t)(high) - (low))

static inline int run_each_test(const struct CMUnitTest *tests, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        void *state = NULL;
        tests[i].run(&state);
        if (tests[i].teardown && tests[i].teardown(&state) != 0)
            return EXIT_FAILURE;
        printf("ok %s\n", tests[i].name);
    }
    return EXIT_SUCCESS;
}

#define cmocka_run_group_tests(tests, setup, teardown)                                             \
    run_each_test(tests, sizeof(tests) / sizeof(*(tests)))

#endif
