#include <errno.h>
#include <stdlib.h>

#include "codec/codec.h"
#include "codec/tables.h"

struct trie {
    uint32_t mask;
    struct edge {
        uint32_t key;
        uint32_t rank;
    } edges[];
};

static uint32_t probe(const struct trie *trie, uint32_t key)
{
    uint32_t at = (uint32_t)(key * UINT64_C(0x9e3779b97f4a7c15) >> 32) & trie->mask;
    while (trie->edges[at].key && trie->edges[at].key != key)
        at = (at + 1) & trie->mask;
    return at;
}

static void *build(const struct codebook *book)
{
    size_t slots = 1024;
    while (slots < book->starts[book->count] * 5 / 4)
        slots *= 2;
    struct trie *trie =
        slots < 1u << 24 ? calloc(1, sizeof *trie + slots * sizeof(struct edge)) : NULL;
    if (!trie)
        return NULL;
    trie->mask = (uint32_t)slots - 1;
    for (uint32_t rank = 0; rank < book->count; rank++) {
        struct bytes token = codebook_token(book, rank);
        uint32_t node = (uint32_t)slots;
        for (size_t i = 0; i < token.size; i++) {
            uint32_t key = (node + 1) << 8 | token.data[i];
            node = probe(trie, key);
            trie->edges[node].key = key;
        }
        trie->edges[node].rank = rank + 1;
    }
    return trie;
}

int codec_encode(const struct codebook *book, struct bytes text, enum parse parse,
                 struct sink *stream)
{
    const struct trie *trie = codebook_table(book, TABLE_ENCODER, build);
    struct step {
        uint32_t cost, rank;
    } *steps = calloc(text.size + 1, sizeof *steps);
    if (!trie || !steps) {
        free(steps);
        return -ENOMEM;
    }
    struct code code = book->traits.code;
    for (size_t at = text.size; at-- > 0;) {
        steps[at].cost = UINT32_MAX;
        uint32_t node = trie->mask + 1;
        for (size_t end = at; end < text.size; end++) {
            node = probe(trie, (node + 1) << 8 | text.data[end]);
            if (!trie->edges[node].key)
                break;
            if (!trie->edges[node].rank)
                continue;
            uint32_t rank = trie->edges[node].rank - 1;
            uint32_t cost =
                parse == PARSE_GREEDY ? 0 : steps[end + 1].cost + (uint32_t)code_length(code, rank);
            if (cost <= steps[at].cost)
                steps[at] = (struct step){cost, rank};
        }
    }
    unsigned held = 0, bits = 0;
    for (size_t at = 0; at < text.size; at += codebook_token(book, steps[at].rank).size) {
        uint8_t symbols[CODEWORD_SYMBOLS_MAX];
        size_t length = code_symbols(code, steps[at].rank, symbols);
        for (size_t i = 0; i < length; i++) {
            held = held << code.bits | symbols[i];
            bits += code.bits;
            if (bits >= 8) {
                bits -= 8;
                sink_put_int(stream, held >> bits, 1);
            }
        }
    }
    if (bits > 0)
        sink_put_int(stream, held << (8 - bits) | (code.high ? 0 : 0xffu >> bits), 1);
    free(steps);
    sink_reserve(stream, 0);
    return sink_status(stream);
}
