#include "tests/support/books.h"

#include <stdlib.h>

#include "tests/support/texts.h"

static int by_text(const void *left, const void *right)
{
    const struct token *a = left, *b = right;
    int order = memcmp(a->text.data, b->text.data, MIN(a->text.size, b->text.size));
    return order ? order : (int)a->text.size - (int)b->text.size;
}

void book_sample_stored(struct bytes sample, size_t tokens, size_t longest,
                        const struct codebook_traits *traits, uint64_t *seed, struct sink *stored)
{
    size_t room = code_capacity(traits->code, CODEWORD_SYMBOLS_MAX) - 256;
    size_t drawn = sample.size > 0 ? MIN(tokens, room) : 0, distinct = 0;
    struct token *list = calloc(drawn + 1, sizeof *list);
    if (!list)
        abort();
    for (size_t i = 0; i < drawn; i++) {
        size_t start = random_below(seed, sample.size);
        size_t size = 1 + random_below(seed, MIN(longest, TOKEN_SIZE_MAX));
        list[i] = (struct token){bytes_of(sample.data + start, MIN(size, sample.size - start)), 1};
    }
    qsort(list, drawn, sizeof *list, by_text);
    for (size_t i = 0; i < drawn; i++) {
        if (distinct > 0 && bytes_equal(list[distinct - 1].text, list[i].text))
            list[distinct - 1].count++;
        else
            list[distinct++] = list[i];
    }
    if (codebook_build(list, distinct, traits, stored) != 0)
        abort();
    free(list);
}

struct codebook *book_from_sample(struct bytes sample, size_t tokens, size_t longest,
                                  struct code code, uint64_t *seed)
{
    struct codebook_traits traits = {
        .method = METHOD_PAIR, .code = code, .population = sample.size, .density = 10000};
    struct sink stored = {0};
    struct codebook *book;
    book_sample_stored(sample, tokens, longest, &traits, seed, &stored);
    if (codebook_load(sink_bytes(&stored), &book) != 0)
        abort();
    sink_free(&stored);
    return book;
}
