/* The encoder. It works in three steps.
 *
 * 1. The automaton (encoder_automaton.h) finds the longest token that starts at each byte. Every
 *    other token that starts there is a prefix of that one.
 * 2. The greedy parse takes the longest token, steps over it, and repeats. The cheapest parse first
 *    works back from the end: the cost from a byte on is the least, over the tokens that start
 *    there, of the token's codeword length plus the cost from its end on.
 * 3. The ranks of the chosen tokens are written as codewords.
 *
 * With the tokens "th", "the" and "ere" beside the single bytes, and codewords of one symbol:
 *
 *     text           t    h  e    r  e
 *     longest token  the  h  ere  r  e
 *     least cost     2    2  1    2  1
 *     best token     th   h  ere  r  e
 *
 * So the greedy parse is the|r|e, and the cheapest th|ere.
 *
 * The tables are built on first use. They take 12 bytes for each distinct suffix of a token, and 24
 * for each token. */
#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/codebook/codebook_tables.h"
#include "codec/codec.h"
#include "codec/stream/encoder_automaton.h"

/* The cost of a whole window, at 255 symbols a byte, still fits in 24 bits. */
#define WINDOW_SIZE 65536
#define PACKED_BITS_MAX 31
#define CHOICES 7
#define PREFETCH_DISTANCE 24
/* Room is reserved for this many codewords at a time. */
#define BATCH 64

/* What the cheapest parse may choose where a token is the longest: that token, and its longest
 * prefixes that are tokens of two bytes or more. The token itself fills any spare places. A choice
 * is `codeword length << 8 | (255 - size)`, so the least is the cheapest, and then the longest. The
 * first byte alone is kept apart, since only its cost waits for the position just done. */
struct token_prefixes {
    uint16_t choices[CHOICES];
    uint8_t first_byte_length;
    bool more; /* it has prefixes of two bytes or more that are not listed */
};

struct encoder {
    const struct codebook *book;
    const struct encoder_automaton *automaton;
    const uint32_t *codewords; /* by rank: its bits after a leading 1, or 0 if too long */
    const struct token_prefixes *prefixes; /* by rank; NULL in a greedy parse */
    struct sink *stream;
    uint64_t held; /* the low `held_bits` are not yet a whole byte */
    unsigned held_bits;
};

static void *build_codewords(const struct codebook *book, const void *unused)
{
    (void)unused;
    struct code code = book->traits.code;
    uint32_t *codewords = calloc(book->count, sizeof *codewords);
    if (!codewords)
        return NULL;
    for (uint32_t first = 0; first < book->count; first += code.stoppers) {
        uint8_t symbols[CODEWORD_SYMBOLS_MAX];
        size_t length = code_symbols(code, first, symbols);
        if (length * code.bits > PACKED_BITS_MAX)
            break;
        uint32_t packed = 1;
        for (size_t i = 0; i < length; i++)
            packed = packed << code.bits | symbols[i];
        for (uint32_t rank = first; rank < MIN(first + code.stoppers, book->count); rank++)
            codewords[rank] = packed++;
    }
    return codewords;
}

static uint16_t choice_of(struct code code, uint32_t match)
{
    return (uint16_t)(code_length(code, match_rank(match)) << 8 |
                      (TOKEN_SIZE_MAX - match_size(match)));
}

static uint32_t choice_size(uint32_t choice)
{
    return TOKEN_SIZE_MAX - (choice & 0xff);
}

static void *build_prefixes(const struct codebook *book, const void *source)
{
    const struct encoder_automaton *automaton = source;
    struct token_prefixes *table = table_allocate(book->count * sizeof *table);
    if (!table)
        return NULL;
    for (uint32_t rank = 0; rank < book->count; rank++) {
        uint32_t match = rank << 8 | (uint32_t)codebook_token(book, rank).size;
        struct token_prefixes *prefixes = &table[rank];
        size_t count = 0;
        do {
            prefixes->choices[count++] = choice_of(book->traits.code, match);
            match = automaton->shorter[match_rank(match)];
        } while (count < CHOICES && match_size(match) > 1);
        for (; count < CHOICES; count++)
            prefixes->choices[count] = prefixes->choices[0];
        uint32_t first = automaton_step(automaton->states, ROOT, book->text[book->starts[rank]]);
        prefixes->first_byte_length =
            (uint8_t)code_length(book->traits.code, match_rank(automaton->states[first].match));
        prefixes->more = match_size(match) > 1;
    }
    return table;
}

/* Returns the least of `best` and each choice added to the cost of the text after it. `position`
 * counts back from the end, and `costs` is a ring of `cost << 8` for the last 256 positions. */
static inline uint32_t cheapest_of(const struct token_prefixes *prefixes, const uint32_t *costs,
                                   uint32_t position, uint32_t best)
{
#pragma GCC unroll 8
    for (size_t i = 0; i < CHOICES; i++) {
        uint32_t choice = prefixes->choices[i];
        uint32_t cost = costs[(uint8_t)(position + choice + 1)] + choice;
        best = MIN(best, cost);
    }
    return best;
}

/* Replaces the size in each match with that of the best token there. The rank stays that of the
 * longest, until chosen_rank. */
static void choose_cheapest(const struct encoder *encoder, uint32_t *matches, size_t size)
{
    const struct token_prefixes *table = encoder->prefixes;
    uint32_t costs[TOKEN_SIZE_MAX + 1] = {0}, cost = 0;
    for (uint32_t position = 1; position <= size; position++) {
        size_t at = size - position;
        if (at >= PREFETCH_DISTANCE)
            __builtin_prefetch(&table[match_rank(matches[at - PREFETCH_DISTANCE])]);
        uint32_t rank = match_rank(matches[at]);
        uint32_t by_byte =
            cost + ((uint32_t)table[rank].first_byte_length << 8 | (TOKEN_SIZE_MAX - 1));
        uint32_t best = cheapest_of(&table[rank], costs, position, UINT32_MAX);
        while (table[rank].more) {
            for (size_t i = 0; i < CHOICES; i++)
                rank = match_rank(encoder->automaton->shorter[rank]);
            best = cheapest_of(&table[rank], costs, position, best);
        }
        best = MIN(best, by_byte);
        costs[(uint8_t)position] = cost = best & ~0xffu;
        matches[at] = (matches[at] & ~0xffu) | choice_size(best);
    }
}

/* Writes eight bytes, and returns the end of the whole ones. */
static inline uint8_t *put_bits(struct encoder *encoder, uint8_t *out, uint32_t bits,
                                unsigned count)
{
    encoder->held = encoder->held << count | bits;
    count += encoder->held_bits;
    uint64_t word = htobe64(encoder->held << (64 - count));
    memcpy(out, &word, sizeof word);
    encoder->held_bits = count % 8;
    return out + count / 8;
}

static int put_codewords(struct encoder *encoder, const uint32_t *ranks, size_t count)
{
    struct encoder local = *encoder; /* a copy stays in registers */
    struct code code = local.book->traits.code;
    uint8_t *out = sink_reserve(local.stream, count * code_length(code, local.book->count - 1));
    if (!out)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        uint32_t packed = local.codewords[ranks[i]];
        if (packed) {
            unsigned bits = 31 - (unsigned)__builtin_clz(packed);
            out = put_bits(&local, out, packed ^ 1u << bits, bits);
            continue;
        }
        uint8_t symbols[CODEWORD_SYMBOLS_MAX];
        size_t length = code_symbols(code, ranks[i], symbols);
        for (size_t at = 0; at < length; at++)
            out = put_bits(&local, out, symbols[at], code.bits);
    }
    local.stream->size = (size_t)(out - local.stream->data);
    *encoder = local;
    return 0;
}

/* The prefix of a match's token that has the match's size. */
static inline uint32_t chosen_rank(const struct encoder *encoder, uint32_t match)
{
    uint32_t rank = match_rank(match);
    for (uint32_t size = choice_size(encoder->prefixes[rank].choices[0]);
         size > match_size(match);) {
        size = match_size(encoder->automaton->shorter[rank]);
        rank = match_rank(encoder->automaton->shorter[rank]);
    }
    return rank;
}

static int encode_window(struct encoder *encoder, struct bytes text, uint32_t *matches)
{
    automaton_run(encoder->automaton, text, matches);
    if (encoder->prefixes)
        choose_cheapest(encoder, matches, text.size);
    int error = 0;
    for (size_t at = 0; at < text.size && error == 0;) {
        uint32_t ranks[BATCH];
        size_t count = 0;
        for (; count < BATCH && at < text.size; at += match_size(matches[at]))
            ranks[count++] = matches[at];
        for (size_t i = 0; i < count; i++)
            ranks[i] = encoder->prefixes ? chosen_rank(encoder, ranks[i]) : match_rank(ranks[i]);
        error = put_codewords(encoder, ranks, count);
    }
    return error;
}

static bool find_tables(struct encoder *encoder, enum parse parse)
{
    encoder->automaton = automaton_of(encoder->book);
    encoder->codewords = codebook_table(encoder->book, TABLE_CODEWORDS, build_codewords, NULL);
    if (!encoder->automaton || !encoder->codewords)
        return false;
    if (parse == PARSE_GREEDY)
        return true;
    encoder->prefixes =
        codebook_table(encoder->book, TABLE_PREFIXES, build_prefixes, encoder->automaton);
    return encoder->prefixes != NULL;
}

int codec_encode(const struct codebook *book, struct bytes text, enum parse parse,
                 struct sink *stream)
{
    struct encoder encoder = {.book = book, .stream = stream};
    uint32_t *matches = malloc((MIN(text.size, WINDOW_SIZE) + 1) * sizeof *matches);
    int error = matches && sink_reserve(stream, 0) && find_tables(&encoder, parse) ? 0 : -ENOMEM;
    for (size_t at = 0; at < text.size && error == 0; at += WINDOW_SIZE)
        error = encode_window(&encoder, bytes_of(text.data + at, MIN(text.size - at, WINDOW_SIZE)),
                              matches);
    free(matches);
    if (error == 0 && encoder.held_bits > 0) {
        /* Neither the lowest symbol of a high code nor the highest of a low one is a stopper. */
        unsigned filling = book->traits.code.high ? 0 : 0xffu >> encoder.held_bits;
        sink_put_int(stream, encoder.held << (8 - encoder.held_bits) | filling, 1);
    }
    return error < 0 ? error : sink_error(stream);
}
