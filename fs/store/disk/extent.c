#include "fs/store/disk/extent.h"

#include "codec/encoding.h"
#include "fs/store/disk/block_table.h"

int extent_encode_block(const struct block_choices *choices, struct bytes text, bool first,
                        struct encoded_block *out)
{
    struct block block;
    int error = block_encode(choices, text, &out->payload, &block);
    if (error)
        return error;
    out->extent = (struct extent){.kind = EXTENT_HOLE, .optimized = true};
    if (block.kind == BLOCK_HOLE) {
        out->payload.size = 0;
        return 0;
    }
    out->extent = (struct extent){
        .kind = (uint8_t)block.kind,
        .optimized = choices->parse == PARSE_CHEAPEST,
        .length = (uint32_t)block.stream.size,
        .book = block.book ? block.book->id : 0,
        .checksum = checksum(block.stream),
        .evidence = encoding_evidence(text, first),
    };
    return 0;
}

bool extent_is_alike(const struct extent *a, const struct extent *b)
{
    return a->kind == b->kind && a->length == b->length && a->book == b->book &&
           a->checksum == b->checksum && (a->kind != EXTENT_GRAMMAR || a->offset == b->offset);
}

bool extent_is_valid(const struct extent *extent)
{
    bool fits = extent->length > 0 && extent->length <= BLOCK_TEXT_SIZE;
    switch (extent->kind) {
    case EXTENT_HOLE:
        return extent->length == 0 && extent->book == 0;
    case EXTENT_RAW:
        return fits && extent->book == 0;
    case EXTENT_CODED:
        return fits && extent->book != 0;
    case EXTENT_DEFLATED:
        return fits;
    case EXTENT_GRAMMAR:
        return extent->length == 0 && extent->book != 0 && extent->offset <= UINT32_MAX;
    case EXTENT_BRANCH:
        return fits && extent->length % EXTENT_SIZE == 0 &&
               extent->length <= BRANCH_WIDTH * EXTENT_SIZE;
    default:
        return false;
    }
}

void extent_write(const struct extent *extent, struct sink *out)
{
    sink_put_int(out, extent->kind, 1);
    sink_put_int(out, extent->optimized, 1);
    sink_put_int(out, extent->length, 4);
    sink_put_int(out, extent->offset, 6);
    sink_put_int(out, extent->book, 8);
    sink_put_int(out, extent->checksum, 8);
    sink_put_int(out, extent->evidence, 8);
}

struct extent extent_read(struct cursor *cursor)
{
    struct extent extent;
    extent.kind = (uint8_t)cursor_int(cursor, 1);
    extent.optimized = cursor_int(cursor, 1) & 1;
    extent.length = (uint32_t)cursor_int(cursor, 4);
    extent.offset = cursor_int(cursor, 6);
    extent.book = cursor_int(cursor, 8);
    extent.checksum = cursor_int(cursor, 8);
    extent.evidence = cursor_int(cursor, 8);
    if (!extent_is_valid(&extent))
        cursor->failed = true;
    return extent;
}
