#include "fs/searcher/source/cache.h"
#include "tests/support/unit.h"

#define ITEM_SIZE 10000
#define BUDGET ((size_t)1 << 20)
#define ITEMS_THAT_FIT (BUDGET / ITEM_SIZE)

/* Reads a file's blocks in order, as a search does, and returns how many were in the cache. */
static size_t search_through(struct cache *cache, uint64_t file, size_t blocks)
{
    static const uint8_t body[ITEM_SIZE];
    size_t found = 0;
    cache_tick(cache);
    for (uint64_t index = 0; index < blocks; index++) {
        struct cache_key key = {file, index};
        struct cached *item = cache_find(cache, key);
        if (item)
            assert_memory_equal(item->data, &key, sizeof key);
        else
            cache_put(cache, key, bytes_of(&key, sizeof key), bytes_of(body, sizeof body));
        found += item != NULL;
        cached_release(item);
    }
    return found;
}

static struct cache *new_cache(void)
{
    struct cache *cache = NULL;
    require(cache_new(BUDGET, &cache) == 0);
    return cache;
}

TEST(what_fits_is_found_the_second_time)
{
    struct cache *cache = new_cache();
    assert_int_equal(search_through(cache, 1, 50), 0);
    assert_int_equal(search_through(cache, 1, 50), 50);
    assert_null(cache_find(cache, (struct cache_key){UINT64_MAX, 0}));
    cache_free(cache);
}

TEST(a_store_larger_than_the_budget_keeps_its_share_cached)
{
    struct cache *cache = new_cache();
    search_through(cache, 1, 3 * ITEMS_THAT_FIT);
    for (int i = 0; i < 3 * CACHE_GRACE; i++)
        assert_in_range(search_through(cache, 1, 3 * ITEMS_THAT_FIT), ITEMS_THAT_FIT * 9 / 10,
                        ITEMS_THAT_FIT);
    cache_free(cache);
}

TEST(what_is_no_longer_used_makes_way)
{
    struct cache *cache = new_cache();
    search_through(cache, 1, 2 * ITEMS_THAT_FIT);
    for (int i = 0; i < CACHE_GRACE + 2; i++)
        search_through(cache, 2, 80);
    assert_int_equal(search_through(cache, 2, 80), 80);
    cache_free(cache);
}

TEST(what_is_set_aside_comes_out_of_the_budget_until_it_is_given_back)
{
    struct cache *cache = new_cache();
    search_through(cache, 1, 2 * ITEMS_THAT_FIT);
    cache_set_aside(cache, BUDGET / 2);
    for (int i = 0; i < 2; i++)
        assert_in_range(search_through(cache, 1, 2 * ITEMS_THAT_FIT), ITEMS_THAT_FIT / 3,
                        ITEMS_THAT_FIT / 2);
    cache_set_aside(cache, 0);
    search_through(cache, 1, 2 * ITEMS_THAT_FIT);
    assert_in_range(search_through(cache, 1, 2 * ITEMS_THAT_FIT), ITEMS_THAT_FIT * 9 / 10,
                    ITEMS_THAT_FIT);
    cache_free(cache);
}

TEST(an_item_outlives_its_replacement_while_it_is_held)
{
    struct cache *cache = new_cache();
    struct cache_key key = {1, 1};
    cache_put(cache, key, bytes_of_string("old"), bytes_of_string(" text"));
    struct cached *old = cache_find(cache, key);
    cache_put(cache, key, bytes_of_string("new"), bytes_of(NULL, 0));
    struct cached *new = cache_find(cache, key);
    require(old && new);
    assert_string_equal(old->data, "old text");
    assert_string_equal(new->data, "new");
    cached_release(old);
    cached_release(new);
    cache_free(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_fits_is_found_the_second_time),
        cmocka_unit_test(a_store_larger_than_the_budget_keeps_its_share_cached),
        cmocka_unit_test(what_is_no_longer_used_makes_way),
        cmocka_unit_test(what_is_set_aside_comes_out_of_the_budget_until_it_is_given_back),
        cmocka_unit_test(an_item_outlives_its_replacement_while_it_is_held),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
