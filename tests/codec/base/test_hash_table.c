#include "codec/base/hash_table.h"
#include "tests/support/unit.h"

/* Enough to make the table grow several times. */
enum { KEYS = 1000, TWINS = 3 };

static struct item {
    size_t number;
    struct hash_link link;
} items[KEYS * TWINS];

static void fill(struct hash_table *table)
{
    assert_ok(hash_table_init(table));
    for (size_t i = 0; i < COUNT_OF(items); i++) {
        items[i].number = i;
        hash_table_add(table, &items[i].link, i % KEYS);
    }
}

static size_t count_with_key(const struct hash_table *table, uint64_t key)
{
    size_t count = 0;
    for (struct hash_link *at = hash_table_find(table, key); at; at = hash_table_find_next(at)) {
        assert_int_equal(HASH_ITEM(at, struct item, link)->number % KEYS, key);
        count++;
    }
    return count;
}

TEST(all_items_of_a_key_are_found_and_no_others)
{
    struct hash_table table;
    fill(&table);
    for (uint64_t key = 0; key < 2 * KEYS; key++)
        assert_int_equal(count_with_key(&table, key), key < KEYS ? TWINS : 0);
    hash_table_free(&table);
}

static void remove_all_but_the_first_twin(void *table, struct hash_link *link)
{
    if (HASH_ITEM(link, struct item, link)->number >= KEYS)
        hash_table_remove(table, link);
}

TEST(items_can_be_removed_while_they_are_visited)
{
    struct hash_table table;
    fill(&table);
    hash_table_each(&table, remove_all_but_the_first_twin, &table);
    assert_int_equal(table.count, KEYS);
    for (uint64_t key = 0; key < KEYS; key++)
        assert_int_equal(count_with_key(&table, key), 1);
    hash_table_free(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(all_items_of_a_key_are_found_and_no_others),
        cmocka_unit_test(items_can_be_removed_while_they_are_visited),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
