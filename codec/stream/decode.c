/* The fast decoder. It finds the ranks of a chunk first and copies their tokens afterwards, so that
 * neither loop has a branch to miss and the cache misses of many tokens overlap. It needs no table
 * but the codebook's own text and starts. */
#include <endian.h>
#include <errno.h>

#include "codec/base/cpu.h"
#include "codec/codebook/codebook_tables.h"
#include "codec/codec.h"
#include "codec/stream/ranks.h"

/* Few tokens are longer, so the branch for those is seldom missed. */
#define COPY_WIDTH 32
/* A load can be held up by an earlier store whose address is not known yet, and a token's address
 * waits for the sizes before it. So this many tokens are loaded before any is stored. */
#define GROUP 4
#define CACHE_LINE 64

typedef uint8_t wide __attribute__((vector_size(COPY_WIDTH), aligned(1), may_alias));

/* Takes `count` symbols from the stream, starting with a symbol that is a multiple of eight. */
static void unpack_symbols(struct bytes stream, unsigned bits, size_t first, size_t count,
                           uint8_t *symbols)
{
    if (bits == 8) {
        memcpy(symbols, stream.data + first, count);
        for (size_t ahead = first + count; ahead < MIN(first + 2 * count, stream.size);
             ahead += CACHE_LINE)
            __builtin_prefetch(stream.data + ahead);
        return;
    }
    const uint8_t *packed = stream.data + first / 8 * bits;
    for (size_t done = 0; done < count; done += 8, packed += bits) {
        uint64_t word;
        memcpy(&word, packed, sizeof word);
        word = be64toh(word);
#pragma GCC unroll 8
        for (size_t i = 0; i < 8; i++, word <<= bits)
            symbols[done + i] = (uint8_t)(word >> (64 - bits));
    }
}

static void fill_chunk(struct code code, struct bytes stream, size_t first,
                       struct symbol_chunk *chunk)
{
    uint8_t *symbols = chunk->symbols + CHUNK_HISTORY;
    if (first == 0)
        memset(chunk->symbols, (int)code_first_stopper(code), CHUNK_HISTORY);
    else
        memcpy(chunk->symbols, chunk->symbols + CHUNK_SYMBOLS, CHUNK_HISTORY);
    chunk->count = MIN(stream.size * 8 / code.bits - first, CHUNK_SYMBOLS);
    unpack_symbols(stream, code.bits, first, chunk->count, symbols);
    memset(symbols + chunk->count, (int)code_first_continuer(code), CHUNK_OVERRUN);
}

/* Copies groups of tokens in whole widths until the room runs low, and returns how many tokens it
 * copied. The ranks are all in the codebook. */
static inline __attribute__((always_inline)) size_t
copy_groups(const struct codebook *book, const uint32_t *ranks, size_t count, struct buffer *room)
{
    if (room->size < COPY_WIDTH)
        return 0;
    const uint8_t *text = book->text, *last = room->data + room->size - COPY_WIDTH;
    const uint32_t *starts = book->starts, *group = ranks, *end = ranks + count / GROUP * GROUP;
    uint8_t *out = room->data;
    for (; group < end; group += GROUP) {
        size_t sizes[GROUP], total = 0;
        wide heads[GROUP];
#pragma GCC unroll 4
        for (size_t i = 0; i < GROUP; i++) {
            const uint32_t *start = starts + group[i];
            sizes[i] = start[1] - start[0];
            heads[i] = *(const wide *)(text + start[0]);
            total += sizes[i];
        }
        if (total > (size_t)(last - out))
            break;
#pragma GCC unroll 4
        for (size_t i = 0; i < GROUP; i++) {
            *(wide *)out = heads[i];
            for (size_t at = COPY_WIDTH; __builtin_expect(at < sizes[i], 0); at += COPY_WIDTH)
                *(wide *)(out + at) = *(const wide *)(text + starts[group[i]] + at);
            out += sizes[i];
        }
    }
    *room = (struct buffer){out, room->size - (size_t)(out - room->data)};
    return (size_t)(group - ranks);
}

#if defined(__x86_64__)
__attribute__((target("avx2"))) static size_t copy_groups_avx2(const struct codebook *book,
                                                               const uint32_t *ranks, size_t count,
                                                               struct buffer *room)
{
    return copy_groups(book, ranks, count, room);
}
#endif

static size_t copy_most(const struct codebook *book, const uint32_t *ranks, size_t count,
                        struct buffer *room)
{
#if defined(__x86_64__)
    if (cpu_level() >= CPU_AVX2)
        return copy_groups_avx2(book, ranks, count, room);
#endif
    return copy_groups(book, ranks, count, room);
}

static int copy_tokens(const struct codebook *book, const uint32_t *ranks, size_t count,
                       struct buffer *room)
{
    for (size_t i = copy_most(book, ranks, count, room); i < count; i++) {
        struct bytes token = codebook_token(book, ranks[i]);
        if (token.size > room->size)
            return -ENOBUFS;
        memcpy(room->data, token.data, token.size);
        *room = (struct buffer){room->data + token.size, room->size - token.size};
    }
    return 0;
}

/* Whether a codeword ends within the stream's last byte. `end` is just past its last symbol. */
static bool ends_well(struct code code, size_t stream_size, const uint8_t *end)
{
    for (size_t bits_after = stream_size * 8 % code.bits; bits_after < 8; bits_after += code.bits)
        if (*--end - code_first_stopper(code) < code.stoppers)
            return true;
    return false;
}

ssize_t codec_decode(const struct codebook *book, struct bytes stream, struct buffer out)
{
    if (stream.size == 0)
        return 0;
    struct code code = book->traits.code;
    rank_finder find_ranks = rank_finder_for(book);
    struct buffer room = out;
    struct symbol_chunk chunk;
    chunk.prefix = 0;
    size_t first = 0;
    do {
        fill_chunk(code, stream, first, &chunk);
        int result = find_ranks(book, &chunk);
        if (result >= 0)
            result = copy_tokens(book, chunk.ranks, (size_t)result, &room);
        if (result < 0)
            return result;
        first += chunk.count;
    } while (first < stream.size * 8 / code.bits);
    if (!ends_well(code, stream.size, chunk.symbols + CHUNK_HISTORY + chunk.count))
        return -EBADMSG;
    return (ssize_t)(out.size - room.size);
}
