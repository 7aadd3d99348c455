/* Properties: every scanner and strategy finds what a plain search finds. */
#include <ctype.h>

#include "search/match/plan.h"
#include "tests/support/books.h"
#include "tests/support/documents.h"
#include "tests/support/oracle.h"
#include "tests/support/unit.h"

#define BOOKS 2

struct world {
    uint64_t seed;
    struct sink text;
    struct codebook *books[BOOKS];
    struct test_document document;
};

enum layout { ONE_BOOK, ALL_RAW, MIXED };

static const struct code byte_codes[] = {
    {8, 128, true}, {8, 200, false}, {8, 250, false}, {8, 12, false}, {8, 1, false}};

static void add_block(struct world *world, struct bytes text, enum layout layout)
{
    size_t choice = layout == MIXED ? random_below(&world->seed, BOOKS + 1) : layout * BOOKS;
    if (bytes_all_zero(text)) {
        test_document_add_hole(&world->document, text.size);
    } else if (choice == BOOKS) {
        test_document_add_text(&world->document, text, NULL, PARSE_GREEDY);
    } else if (random_below(&world->seed, 2)) {
        test_document_add_text(&world->document, text, world->books[choice], PARSE_GREEDY);
    } else {
        struct sink stream = {0};
        encode_at_random(world->books[choice], text, &world->seed, &stream);
        struct block block = {BLOCK_CODED, text.size, world->books[choice], sink_bytes(&stream)};
        test_document_add_block(&world->document, &block);
        sink_free(&stream);
    }
}

static void world_init(struct world *world, enum text_kind kind, size_t size, struct code code,
                       enum layout layout)
{
    static const size_t longest[] = {4, 12, 40, TOKEN_SIZE_MAX};
    uint64_t *seed = &world->seed;
    world->text = (struct sink){0};
    text_generate(kind, size, seed, &world->text);
    for (size_t i = 0; i < BOOKS; i++)
        world->books[i] = book_from_sample(sink_bytes(&world->text), 50 + random_below(seed, 3000),
                                           longest[random_below(seed, COUNT_OF(longest))],
                                           i == 0 ? code : CODE_ETDC, seed);
    test_document_init(&world->document, bytes_of(NULL, 0), NULL, 0);
    for (size_t at = 0; at < size; at += BLOCK_TEXT_SIZE) {
        size_t length = MIN(size - at, BLOCK_TEXT_SIZE);
        if (layout == MIXED && random_below(seed, 5) == 0)
            memset(world->text.data + at, 0, length);
        add_block(world, bytes_of(world->text.data + at, length), layout);
    }
}

static void world_free(struct world *world)
{
    test_document_free(&world->document);
    for (size_t i = 0; i < BOOKS; i++) {
        matcher_forget(world->books[i]);
        codebook_free(world->books[i]);
    }
    sink_free(&world->text);
}

struct made_needle {
    struct sink text;
    struct byte_set sets[NEEDLE_SETS_MAX];
};

/* Cut from the text, often at a seam or an end; sometimes altered; sometimes with byte sets. */
static struct needle make_needle(struct world *world, size_t longest, struct made_needle *made)
{
    uint64_t *seed = &world->seed;
    size_t total = world->text.size, size = 1 + random_below(seed, MIN(longest, total));
    size_t start = random_below(seed, total);
    if (random_below(seed, 2)) {
        size_t seam = random_below(seed, total / BLOCK_TEXT_SIZE + 2) * BLOCK_TEXT_SIZE;
        start = seam - random_below(seed, MIN(seam, size) + 1);
    }
    sink_put(&made->text, world->text.data + MIN(start, total - size), size);
    uint8_t *text = made->text.data;
    if (random_below(seed, 4) == 0)
        text[random_below(seed, size)] = world->text.data[random_below(seed, total)];
    if (size > NEEDLE_SETS_MAX || random_below(seed, 3) > 0)
        return (struct needle){.text = sink_bytes(&made->text)};
    for (size_t i = 0; i < size; i++) {
        byte_set_add(&made->sets[i], (uint8_t)tolower(text[i]));
        byte_set_add(&made->sets[i], (uint8_t)toupper(text[i]));
        while (random_below(seed, 4) == 0)
            byte_set_add(&made->sets[i], world->text.data[random_below(seed, total)]);
    }
    return (struct needle){.text = sink_bytes(&made->text), .sets = made->sets};
}

static void try_needles(struct world *world, size_t count, size_t longest)
{
    struct made_needle made[NEEDLES_MAX] = {0};
    struct needle needles[NEEDLES_MAX];
    for (size_t i = 0; i < count; i++)
        needles[i] = make_needle(world, longest, &made[i]);
    uint64_t blocks = document_blocks(&world->document.document);
    struct trial trial = {&world->document.document,
                          sink_bytes(&world->text),
                          needles,
                          count,
                          0,
                          blocks,
                          world->seed};
    if (random_below(&world->seed, 3) == 0) {
        trial.first = random_below(&world->seed, blocks);
        trial.end = trial.first + 1 + random_below(&world->seed, blocks - trial.first);
    }
    if (random_below(&world->seed, 8) == 0)
        assert_true(
            matcher_index(world->books[random_below(&world->seed, 2) * (BOOKS - 1)], SIZE_MAX) > 0);
    const char *fault = oracle_judge(&trial);
    if (fault)
        fail_msg("%s: %s, seed %llu", cpu_level_name(cpu_level()), fault,
                 (unsigned long long)trial.seed);
    for (size_t i = 0; i < count; i++)
        sink_free(&made[i].text);
}

/* Starts at a random variant, so that each is tried both before and after a book is indexed. */
static void try_each_variant(struct world *world, size_t most_needles, size_t longest)
{
    const size_t variants = (size_t)CPU_LEVELS * STRATEGIES;
    size_t first = random_below(&world->seed, variants);
    for (size_t i = first; i < first + variants; i++) {
        if (!cpu_force((enum cpu_level)(i % CPU_LEVELS)))
            continue;
        plan_force((enum plan_strategy)(i / CPU_LEVELS % STRATEGIES));
        try_needles(world, 1 + random_below(&world->seed, most_needles), longest);
    }
}

static struct code random_byte_code(struct world *world)
{
    return byte_codes[random_below(&world->seed, COUNT_OF(byte_codes))];
}

TEST(one_block_of_each_kind_of_text_is_searched_exactly)
{
    struct world world = {.seed = 1};
    for (size_t round = 0; round < 5 * (size_t)TEXT_KINDS; round++) {
        world_init(&world, round % TEXT_KINDS, 1 + random_below(&world.seed, 6000),
                   random_byte_code(&world), round < TEXT_KINDS ? ALL_RAW : ONE_BOOK);
        for (size_t longest = 3; longest < 300; longest *= 4)
            try_each_variant(&world, 1, longest);
        world_free(&world);
    }
}

TEST(tiny_documents_are_searched_exactly)
{
    struct world world = {.seed = 2};
    for (size_t size = 1; size < 70; size += 1 + size / 8) {
        world_init(&world, size % TEXT_KINDS, size, random_byte_code(&world), MIXED);
        try_each_variant(&world, 2, 6);
        world_free(&world);
    }
}

TEST(codes_of_every_width_are_searched_exactly)
{
    struct world world = {.seed = 3};
    for (uint8_t bits = 2; bits <= 8; bits++) {
        const uint8_t stoppers[] = {1, 2, (1 << bits) / 2, (1 << bits) - 2, (1 << bits) - 1};
        for (size_t i = 0; i < COUNT_OF(stoppers); i++) {
            struct code code = {bits, stoppers[i], random_below(&world.seed, 2)};
            size_t size = 3000 + (i == 2 ? BLOCK_TEXT_SIZE : 0);
            world_init(&world, random_below(&world.seed, TEXT_KINDS), size, code, ONE_BOOK);
            try_each_variant(&world, 2, 24);
            world_free(&world);
        }
    }
}

TEST(many_needles_are_found_in_one_run)
{
    struct world world = {.seed = 4};
    for (enum text_kind kind = 0; kind < TEXT_KINDS; kind++) {
        world_init(&world, kind, 4000, random_byte_code(&world), ONE_BOOK);
        try_each_variant(&world, NEEDLES_MAX, 30);
        try_needles(&world, NEEDLES_MAX, 200);
        world_free(&world);
    }
}

TEST(matches_cross_seams_between_books_raw_blocks_and_holes)
{
    struct world world = {.seed = 5};
    for (enum text_kind kind = 0; kind < TEXT_KINDS; kind++) {
        world_init(&world, kind, 3 * BLOCK_TEXT_SIZE + 1 + random_below(&world.seed, 20),
                   random_byte_code(&world), MIXED);
        try_each_variant(&world, 3, 20);
        try_each_variant(&world, 2, 400);
        world_free(&world);
    }
}

TEST(needles_longer_than_a_block_are_found)
{
    static const enum text_kind kinds[] = {TEXT_ENGLISH, TEXT_DNA, TEXT_RUNS};
    struct world world = {.seed = 6};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        world_init(&world, kinds[i], 5 * BLOCK_TEXT_SIZE, random_byte_code(&world), MIXED);
        try_each_variant(&world, 2, 3 * BLOCK_TEXT_SIZE);
        world_free(&world);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_block_of_each_kind_of_text_is_searched_exactly),
        cmocka_unit_test(tiny_documents_are_searched_exactly),
        cmocka_unit_test(codes_of_every_width_are_searched_exactly),
        cmocka_unit_test(many_needles_are_found_in_one_run),
        cmocka_unit_test(matches_cross_seams_between_books_raw_blocks_and_holes),
        cmocka_unit_test(needles_longer_than_a_block_are_found),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
