/* The fast decoder. It finds the ranks of a chunk first and copies their tokens afterwards, so that
 * neither loop has a branch to miss and the cache misses of many tokens overlap. It needs no table
 * but the book's own text and starts. */
#include <endian.h>
#include <errno.h>

#include "codec/codec.h"
#include "codec/ranks.h"

#define COPY_WIDTH 16
/* The most that copying one token can write. */
#define COPY_SIZE_MAX (TOKEN_SIZE_MAX + 1)

/* Takes `count` symbols from the stream, starting with a symbol that is a multiple of eight. */
static void unpack_symbols(struct bytes stream, unsigned bits, size_t first, size_t count,
                           uint8_t *symbols)
{
    if (bits == 8) {
        memcpy(symbols, stream.data + first, count);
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

static void fill_chunk(struct code code, struct bytes stream, size_t first, struct chunk *chunk)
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

/* Copies whole blocks of COPY_WIDTH while there is room for the longest token, and returns how many
 * tokens it copied. Stops at a rank that the book lacks. */
static size_t copy_loosely(const struct codebook *book, const uint32_t *ranks, size_t count,
                           struct buffer *room)
{
    if (room->size < COPY_SIZE_MAX)
        return 0;
    const uint8_t *text = book->text, *last = room->data + room->size - COPY_SIZE_MAX;
    const uint32_t *starts = book->starts;
    uint8_t *out = room->data;
    size_t i = 0;
    for (size_t limit = book->count; i < count && out <= last; i++) {
        size_t rank = ranks[i];
        if (rank >= limit)
            break;
        size_t start = starts[rank], size = starts[rank + 1] - start;
        memcpy(out, text + start, COPY_WIDTH);
        if (__builtin_expect(size > COPY_WIDTH, 0))
            for (size_t done = COPY_WIDTH; done < size; done += COPY_WIDTH)
                memcpy(out + done, text + start + done, COPY_WIDTH);
        out += size;
    }
    *room = (struct buffer){out, room->size - (size_t)(out - room->data)};
    return i;
}

static int copy_tokens(const struct codebook *book, const uint32_t *ranks, size_t count,
                       struct buffer *room)
{
    for (size_t i = copy_loosely(book, ranks, count, room); i < count; i++) {
        if (ranks[i] >= book->count)
            return -EBADMSG;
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
    struct chunk chunk;
    chunk.prefix = 0;
    size_t first = 0;
    do {
        fill_chunk(code, stream, first, &chunk);
        int result = copy_tokens(book, chunk.ranks, find_ranks(book, &chunk), &room);
        if (result < 0)
            return result;
        first += chunk.count;
    } while (first < stream.size * 8 / code.bits);
    if (!ends_well(code, stream.size, chunk.symbols + CHUNK_HISTORY + chunk.count))
        return -EBADMSG;
    return (ssize_t)(out.size - room.size);
}
