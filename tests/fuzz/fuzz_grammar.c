/* Loads the input as a grammar, then builds a grammar from it, and loads that both whole and
 * damaged. Whatever loads is read and searched. No hit may be false, and in a grammar that the
 * builder made none may be missed. */
#include <stdlib.h>

#include "search/grammar/finder.h"
#include "tests/support/grammars.h"

#define TEXTS_TRIED 3
#define EXCERPT_MAX 1024

struct excerpt {
    const struct grammar *grammar;
    uint32_t text;
    struct needle needle;
    size_t hits;
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static int check_hit(void *context, uint64_t offset)
{
    struct excerpt *excerpt = context;
    uint8_t found[EXCERPT_MAX];
    struct buffer out = {found, excerpt->needle.text.size};
    if (grammar_read(excerpt->grammar, excerpt->text, offset, out) < 0 ||
        !bytes_equal(bytes_of(found, out.size), excerpt->needle.text))
        abort();
    excerpt->hits++;
    return 0;
}

static size_t count_plainly(struct bytes text, struct bytes pattern)
{
    size_t count = 0;
    for (size_t at = 0; at + pattern.size <= text.size; at++)
        count += memcmp(text.data + at, pattern.data, pattern.size) == 0;
    return count;
}

/* Searches a stretch of a text for a part of that stretch. */
static void search_text(const struct grammar *grammar, const struct grammar_index *index,
                        uint32_t text, uint64_t choice, bool genuine)
{
    uint64_t length = grammar_text_size(grammar, text);
    uint8_t stretch[EXCERPT_MAX];
    size_t size = MIN(length, sizeof stretch);
    uint64_t from = choice % (length - size + 1);
    if (grammar_read(grammar, text, from, (struct buffer){stretch, size}) < 0)
        abort();
    size_t wanted = 1 + (choice >> 8) % size / (1 + (choice >> 24) % 16);
    struct bytes pattern = bytes_of(stretch + (choice >> 32) % (size - wanted + 1), wanted);

    struct excerpt excerpt = {.grammar = grammar, .text = text, .needle.text = pattern};
    struct byte_set sets[NEEDLE_SETS_MAX] = {0};
    if (wanted <= NEEDLE_SETS_MAX && choice >> 63) {
        for (size_t i = 0; i < wanted; i++)
            byte_set_add(&sets[i], pattern.data[i]);
        excerpt.needle.sets = sets;
    }
    struct grammar_hits *hits;
    if (grammar_find(index, &excerpt.needle, NULL, &hits) < 0)
        abort();
    grammar_hits_each(hits, text, from, from + size - wanted + 1, check_hit, &excerpt);
    if (genuine && excerpt.hits != count_plainly(bytes_of(stretch, size), pattern))
        abort();
    grammar_hits_free(hits);
}

static void exercise(struct bytes stored, bool genuine)
{
    struct grammar *grammar;
    if (grammar_load(stored, &grammar) < 0) {
        if (genuine)
            abort();
        return;
    }
    struct grammar_index *index;
    if (grammar_index_new(grammar, &index) < 0)
        abort();
    for (uint32_t text = 0; text < MIN(grammar_texts(grammar), TEXTS_TRIED); text++)
        search_text(grammar, index, text, grammar_id(grammar) * (2 * text + 1), genuine);
    grammar_index_free(index);
    grammar_free(grammar);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct bytes input = bytes_of(data, size);
    exercise(input, false);
    if (size == 0)
        return 0;

    uint64_t seed = checksum(input);
    struct sink texts[TEXTS_TRIED] = {0}, stored = {0};
    for (unsigned copies = 1 + data[0] % 4; copies > 0; copies--)
        sink_put(texts, data, size);
    text_drafts(texts, TEXTS_TRIED, &seed);
    grammar_stored_from(texts, TEXTS_TRIED, &stored);
    exercise(sink_bytes(&stored), true);

    stored.data[seed % stored.size] ^= data[size - 1];
    exercise(sink_bytes(&stored), false);
    sink_free(&stored);
    texts_free(texts, TEXTS_TRIED);
    return 0;
}
