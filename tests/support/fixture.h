/* A new store for each test of a cmocka program, and assertions about its files. */
#ifndef TESTS_SUPPORT_FIXTURE_H
#define TESTS_SUPPORT_FIXTURE_H

#include "tests/support/planted.h"
#include "tests/support/unit.h"

extern struct store_fixture {
    struct scratch scratch;
    struct store *store;
} fixture;

int fixture_set_up(void **state);
int fixture_tear_down(void **state);
#define FIXTURE_TEST(name) cmocka_unit_test_setup_teardown(name, fixture_set_up, fixture_tear_down)

/* Closes the store and opens it again, which forgets all nodes and packs. */
void fixture_reopen(void);

void put_text(const char *path, const char *text);
void assert_text(const char *path, const char *text);

bool has_backing_file(const char *path);

/* Does to the backing files what `cp` would. */
void copy_backing_file(const char *from, const char *to);

#endif
