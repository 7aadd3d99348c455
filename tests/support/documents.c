#include "tests/support/documents.h"

#include <stdlib.h>

#include "tests/support/texts.h"

static void *checked(void *memory)
{
    if (!memory)
        abort();
    return memory;
}

static struct buffer padded_copy(struct bytes stream, uint64_t seed)
{
    struct buffer copy = {checked(malloc(stream.size + PADDING)), stream.size};
    if (stream.size > 0)
        memcpy(copy.data, stream.data, stream.size);
    /* Padding that repeats the stream tempts a scanner most. */
    for (size_t i = stream.size; i < stream.size + PADDING; i++)
        copy.data[i] =
            seed % 2 && stream.size > 0 ? copy.data[i - stream.size] : (uint8_t)random_next(&seed);
    return copy;
}

static void take_back(struct lent_stored_file *lent)
{
    if (lent->copy.data)
        explicit_bzero(lent->copy.data, lent->copy.size);
    free(lent->copy.data);
}

static struct bytes lend(struct test_document *document, uint64_t index, struct bytes stream)
{
    struct lent_stored_file *lent = document->lent;
    size_t slot = 0;
    while (slot + 1 < DOCUMENT_BLOCKS_HELD && lent[slot].copy.data && lent[slot].index != index)
        slot++;
    struct lent_stored_file newest = lent[slot];
    if (!newest.copy.data || newest.index != index) {
        newest = (struct lent_stored_file){index, padded_copy(stream, document->fetches)};
        take_back(&lent[slot]);
    }
    memmove(lent + 1, lent, slot * sizeof(*lent));
    lent[0] = newest;
    return bytes_of(newest.copy.data, newest.copy.size);
}

static int64_t fetch(struct document *base, uint64_t index, struct block *block)
{
    struct test_document *document = (struct test_document *)base;
    document->fetches++;
    if (index >= document_blocks(base))
        abort();
    if (document->failure && index == document->failing_block)
        return document->failure;
    const struct stored_block *stored = document->stored;
    while (stored->end <= index)
        stored++;
    *block = stored->block;
    if (block->kind == BLOCK_HOLE)
        block->text_size = (uint32_t)MIN(base->size - index * BLOCK_TEXT_SIZE, BLOCK_TEXT_SIZE);
    block->stream = lend(document, index, block->stream);
    return (int64_t)(stored->end - index);
}

static void append(struct test_document *document, struct block block, uint64_t size)
{
    if (document->document.size % BLOCK_TEXT_SIZE != 0)
        abort();
    uint64_t first = document_blocks(&document->document);
    document->document.size += size;
    document->stored = checked(
        reallocarray(document->stored, document->stored_count + 1, sizeof(*document->stored)));
    block.stream.data = padded_copy(block.stream, 0).data;
    document->stored[document->stored_count++] =
        (struct stored_block){block, first, document_blocks(&document->document)};
}

void test_document_add_block(struct test_document *document, const struct block *block)
{
    append(document, *block, block->text_size);
}

void test_document_add_hole(struct test_document *document, uint64_t size)
{
    append(document, (struct block){.kind = BLOCK_HOLE}, size);
}

static struct bytes block_at(struct bytes text, size_t offset)
{
    return bytes_of(text.data + offset, MIN(text.size - offset, BLOCK_TEXT_SIZE));
}

void test_document_add_text(struct test_document *document, struct bytes text,
                            const struct codebook *book, enum parse parse)
{
    for (size_t offset = 0; offset < text.size; offset += BLOCK_TEXT_SIZE) {
        struct bytes piece = block_at(text, offset);
        struct block block = {BLOCK_RAW, (uint32_t)piece.size, NULL, piece};
        struct sink stream = {0};
        if (book) {
            if (codec_encode(book, piece, parse, &stream) < 0)
                abort();
            block = (struct block){BLOCK_CODED, (uint32_t)piece.size, book, sink_bytes(&stream)};
        }
        test_document_add_block(document, &block);
        sink_free(&stream);
    }
}

void test_document_init(struct test_document *document, struct bytes text,
                        const struct codebook *const *books, size_t count)
{
    *document = (struct test_document){
        .document = {.evidence = encoding_chosen(ENCODING_UTF8), .fetch = fetch}};
    for (size_t i = 0; i * BLOCK_TEXT_SIZE < text.size; i++) {
        struct bytes piece = block_at(text, i * BLOCK_TEXT_SIZE);
        if (bytes_all_zero(piece))
            test_document_add_hole(document, piece.size);
        else
            test_document_add_text(document, piece, count ? books[i % count] : NULL, PARSE_GREEDY);
    }
}

void test_document_free(struct test_document *document)
{
    for (size_t i = 0; i < document->stored_count; i++)
        free((void *)document->stored[i].block.stream.data);
    for (size_t i = 0; i < DOCUMENT_BLOCKS_HELD; i++)
        take_back(&document->lent[i]);
    free(document->stored);
    *document = (struct test_document){0};
}
