#include "codec/block.h"

#include <errno.h>

#include "codec/deflate.h"

int block_encode(const struct block_choices *choices, struct bytes text, struct sink *room,
                 struct block *block)
{
    *block = (struct block){.kind = BLOCK_HOLE, .text_size = (uint32_t)text.size};
    room->size = 0;
    if (bytes_all_zero(text))
        return 0;
    block->kind = BLOCK_RAW;
    sink_put(room, text.data, text.size);
    struct sink trial = {0}, deflated = {0};
    int result = sink_status(room);
    for (size_t i = 0; i <= choices->count && result == 0; i++) {
        const struct codebook *book = i < choices->count ? choices->books[i] : NULL;
        if (!book && block->book)
            break;
        trial.size = deflated.size = 0;
        if (book)
            result = codec_encode(book, text, choices->parse, &trial);
        if (result == 0 && (!book || (book->traits.deflate && trial.size <= text.size)))
            result = deflate_bytes(book ? sink_bytes(&trial) : text, 6, &deflated);
        bool second = deflated.size > 0 && (!book || deflated.size < trial.size);
        struct sink *best = second ? &deflated : &trial;
        if (result == 0 && best->size < room->size) {
            room->size = 0;
            sink_put(room, best->data, best->size);
            block->kind = second ? BLOCK_DEFLATED : BLOCK_CODED;
            block->book = book;
        }
    }
    sink_free(&trial);
    sink_free(&deflated);
    block->stream = sink_bytes(room);
    return result;
}

int block_inflate(struct block *block, struct sink *room)
{
    if (block->kind != BLOCK_DEFLATED)
        return 0;
    room->size = 0;
    int result = inflate_bytes(block->stream, block->text_size, room);
    if (result < 0)
        return result;
    if (!block->book && room->size != block->text_size)
        return -EBADMSG;
    block->kind = block->book ? BLOCK_CODED : BLOCK_RAW;
    block->stream = sink_bytes(room);
    return 0;
}

static int decode_inflated(const struct block *block, uint8_t *text)
{
    if (block->kind == BLOCK_HOLE) {
        memset(text, 0, block->text_size);
        return 0;
    }
    if (block->kind == BLOCK_RAW && block->stream.size == block->text_size) {
        memcpy(text, block->stream.data, block->text_size);
        return 0;
    }
    if (block->kind != BLOCK_CODED || !block->book)
        return -EBADMSG;
    ssize_t size =
        codec_decode(block->book, block->stream, (struct buffer){text, block->text_size});
    if (size == -ENOMEM)
        return -ENOMEM;
    return size == (ssize_t)block->text_size ? 0 : -EBADMSG;
}

int block_decode(const struct block *block, uint8_t *text)
{
    struct block inflated = *block;
    struct sink room = {0};
    int result = block_inflate(&inflated, &room);
    if (result == 0)
        result = decode_inflated(&inflated, text);
    sink_free(&room);
    return result;
}
