#include "tests/support/trained.h"

#include <stdlib.h>

#include "codec/codec.h"

int train_on_text(const struct training *training, struct bytes text, struct sink *stored,
                  struct sink *why)
{
    uint32_t end = text.size;
    return train(training, &(struct sample){text, &end, 1}, stored, why);
}

struct codebook *book_trained(const struct training *training, struct bytes text)
{
    struct sink stored = {0}, why = {0};
    struct codebook *book = NULL;
    if (train_on_text(training, text, &stored, &why) != 0 ||
        codebook_load(sink_bytes(&stored), &book) != 0)
        abort();
    sink_free(&stored);
    return book;
}

long book_rank(const struct codebook *book, const char *token)
{
    for (uint32_t rank = 0; rank < book->count; rank++)
        if (bytes_equal(codebook_token(book, rank), bytes_of_string(token)))
            return rank;
    return -1;
}

size_t book_stream_size(const struct codebook *book, struct bytes text)
{
    struct sink stream = {0}, out = {0};
    if (!sink_reserve(&stream, 1) || !sink_reserve(&out, text.size + 1) ||
        codec_encode(book, text, PARSE_CHEAPEST, &stream) != 0)
        abort();
    ssize_t decoded = codec_decode(book, sink_bytes(&stream), (struct buffer){out.data, text.size});
    if (decoded < 0 || !bytes_equal(bytes_of(out.data, decoded), text))
        abort();
    size_t size = stream.size;
    sink_free(&stream);
    sink_free(&out);
    return size;
}
