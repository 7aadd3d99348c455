/* Loads the input as a codebook, and also as changes to a valid one. A book that loads must work.
 */
#include <stdlib.h>

#include "codec/codec.h"
#include "tests/support/books.h"
#include "tests/support/texts.h"

#define TEXT_SIZE 400

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_round_trip(const struct codebook *book, struct bytes text, enum parse parse)
{
    struct sink stream = {0};
    uint8_t decoded[TEXT_SIZE];
    if (codec_encode(book, text, parse, &stream) != 0)
        abort();
    ssize_t size = codec_decode(book, sink_bytes(&stream), (struct buffer){decoded, TEXT_SIZE});
    if (size < 0 || !bytes_equal(bytes_of(decoded, (size_t)size), text))
        abort();
    sink_free(&stream);
}

static void check_book(struct bytes stored, struct bytes text)
{
    struct codebook *book;
    if (codebook_load(stored, &book) != 0)
        return;
    for (uint32_t rank = 0; rank < book->count; rank++) {
        size_t size = codebook_token(book, rank).size;
        if (size == 0 || size > TOKEN_SIZE_MAX || !(codebook_share(book, rank) > 0))
            abort();
    }
    check_round_trip(book, text, PARSE_GREEDY);
    check_round_trip(book, text, PARSE_CHEAPEST);
    codebook_free(book);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct sink text, valid;
    if (text.size == 0) {
        uint64_t seed = 1;
        text_generate(TEXT_ENGLISH, TEXT_SIZE, &seed, &text);
        book_sample_stored(sink_bytes(&text), 80, 40, &(struct codebook_traits){.code = CODE_ETDC},
                           &seed, &valid);
    }
    check_book(bytes_of(data, size), sink_bytes(&text));

    uint8_t *changed = malloc(valid.size); /* unpadded, so that a read past the end is seen */
    if (!changed)
        return 0;
    memcpy(changed, valid.data, valid.size);
    for (struct cursor changes = {.rest = bytes_of(data, size)}; changes.rest.size >= 3;) {
        size_t at = cursor_int(&changes, 2) % valid.size;
        changed[at] ^= (uint8_t)cursor_int(&changes, 1);
    }
    check_book(bytes_of(changed, valid.size), sink_bytes(&text));
    free(changed);
    return 0;
}
