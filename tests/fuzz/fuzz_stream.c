/* Decodes the input as a stream and as a block of each kind, and encodes it as a text. The first
 * byte picks the codebook, and the next two the size of the text. */
#include <stdlib.h>

#include "codec/base/cpu.h"
#include "codec/block.h"
#include "tests/support/books.h"
#include "tests/support/texts.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct codebook *pick_book(size_t choice)
{
    static const struct code codes[] = {{8, 128, true},  {8, 230, false}, {8, 252, false},
                                        {8, 255, false}, {8, 2, false},   {6, 40, false},
                                        {3, 4, true},    {2, 3, false}};
    static struct codebook *books[COUNT_OF(codes)];
    choice %= COUNT_OF(codes);
    if (!books[choice]) {
        uint64_t seed = choice;
        struct sink text = {0};
        text_generate(TEXT_ENGLISH, 20000, &seed, &text);
        books[choice] =
            book_from_sample(sink_bytes(&text), 9000, choice % 2 ? 12 : 70, codes[choice], &seed);
        sink_free(&text);
    }
    return books[choice];
}

static void check_decoders(const struct codebook *book, struct bytes stream, size_t room)
{
    uint8_t *expected = malloc(room), *fast = malloc(room);
    if (!expected || !fast)
        abort();
    ssize_t size = codec_decode_reference(book, stream, (struct buffer){expected, room});
    for (enum cpu_level level = 0; level < CPU_LEVELS; level++) {
        if (!cpu_force(level))
            continue;
        ssize_t result = codec_decode(book, stream, (struct buffer){fast, room});
        if (size < 0 ? result >= 0 : result != size || memcmp(fast, expected, (size_t)size) != 0)
            abort();
    }
    for (enum block_kind kind = BLOCK_HOLE; kind <= BLOCK_DEFLATED; kind++) {
        block_decode(&(struct block){kind, (uint32_t)room, book, stream}, fast);
        block_decode(&(struct block){kind, (uint32_t)room, NULL, stream}, fast);
    }
    free(expected);
    free(fast);
}

static void check_round_trip(const struct codebook *book, struct bytes text, enum parse parse)
{
    static uint8_t decoded[BLOCK_TEXT_SIZE];
    struct block_choices choices = {&book, 1, parse, true};
    struct sink room = {0};
    struct block block;
    if (block_encode(&choices, text, &room, &block) != 0 || block_decode(&block, decoded) != 0 ||
        !bytes_equal(bytes_of(decoded, text.size), text))
        abort();
    sink_free(&room);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct cursor input = {.rest = bytes_of(data, size)};
    const struct codebook *book = pick_book(cursor_int(&input, 1));
    size_t room = cursor_int(&input, 2) + 1;
    struct sink padded = {0};
    sink_put(&padded, input.rest.data, input.rest.size);
    check_decoders(book, sink_bytes(&padded), room);
    sink_free(&padded);
    if (input.rest.size > 0 && input.rest.size <= BLOCK_TEXT_SIZE)
        check_round_trip(book, input.rest, room % 2 ? PARSE_GREEDY : PARSE_CHEAPEST);
    return 0;
}
