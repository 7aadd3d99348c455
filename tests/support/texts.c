#include "tests/support/texts.h"

#include <stdlib.h>

uint64_t random_next(uint64_t *seed)
{
    uint64_t x = *seed += UINT64_C(0x9e3779b97f4a7c15);
    x = (x ^ x >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    x = (x ^ x >> 27) * UINT64_C(0x94d049bb133111eb);
    return x ^ x >> 31;
}

size_t random_below(uint64_t *seed, size_t bound)
{
    return (size_t)(random_next(seed) % bound);
}

/* One of 4,096 made-up words, of which a few are common and most are rare. */
static void put_word(const char *const syllables[16], uint64_t *seed, struct sink *out)
{
    size_t word = random_below(seed, (size_t)2 << random_below(seed, 12));
    do
        sink_printf(out, "%s", syllables[word % 16]);
    while ((word /= 16) > 0);
}

static void put_phrase(enum text_kind kind, uint64_t *seed, struct sink *out)
{
    static const char *const latin[16] = {"the", "pen",  "ink", "a",   "re", "ing", "con", "ter",
                                          "al",  "Page", "st",  "ion", "or", "ly",  "ma",  "ck"};
    static const char *const japanese[16] = {"の",     "は", "先生", "が", "です", "京都",
                                             "万年筆", "を", "私",   "に", "ペン", "表",
                                             "して",   "東", "書く", "、"};
    bool ends_line = random_below(seed, 12) == 0;
    size_t pick = random_below(seed, 256);
    switch (kind) {
    case TEXT_ENGLISH:
        put_word(latin, seed, out);
        sink_printf(out, ends_line ? ".\n" : " ");
        break;
    case TEXT_JAPANESE:
        put_word(japanese, seed, out);
        sink_printf(out, "%s", ends_line ? "。\n" : "");
        break;
    case TEXT_XML:
        sink_printf(out, "\t<%s type=\"%zu\">", latin[pick % 4], pick / 4);
        put_word(latin, seed, out);
        sink_printf(out, "</%s>\n", latin[pick % 4]);
        break;
    case TEXT_DNA:
        sink_put(out, &"ACGT"[pick % 4], 1);
        break;
    case TEXT_RUNS:
        for (size_t n = 1 + random_below(seed, 600); n > 0; n--)
            sink_put(out, &"ab\0\n"[pick % 4], 1);
        break;
    case TEXT_PERIODIC:
        sink_printf(out, pick == 0 ? "abaab" : "abaababa");
        break;
    case TEXT_ALL_BYTES:
        for (size_t n = 0; n < 6; n++)
            sink_put_int(out, pick + n, 1);
        break;
    default:
        sink_put_int(out, random_next(seed), 8);
    }
}

void text_generate(enum text_kind kind, size_t size, uint64_t *seed, struct sink *out)
{
    size_t end = out->size + size;
    sink_reserve(out, size);
    while (out->size < end && !out->failed)
        put_phrase(kind, seed, out);
    if (out->failed)
        abort();
    out->size = end;
}
