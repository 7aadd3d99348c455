/* What every cmocka program needs, and a seeded generator for property tests. */
#ifndef TESTS_SUPPORT_UNIT_H
#define TESTS_SUPPORT_UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "tests/support/texts.h"

#define TEST(name) static void name(void **state __attribute__((unused)))

/* Unlike cmocka's assertions, this one tells the static analyser that it does not return. */
#define require(condition)                                                                         \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fail_msg("%s", #condition);                                                            \
            abort();                                                                               \
        }                                                                                          \
    } while (0)

#define assert_ok(call) assert_int_equal((call), 0)

#endif
